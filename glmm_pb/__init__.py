"""Meta-analysis of rare events that allows for publication bias.

Start with `read_studies` or `load_example`, then `adjust` or `sensitivity`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from glmm_pb.support.home import ensure_caches as _ensure_caches
from glmm_pb.support.version import __version__

if TYPE_CHECKING:
    from glmm_pb import ops, ways
    from glmm_pb.analyses.adjust import adjust
    from glmm_pb.analyses.answer import Answer, load_answer
    from glmm_pb.analyses.build import build_model
    from glmm_pb.analyses.classical import (
        classical,
        egger_test,
        harbord_test,
        peters_test,
        trim_and_fill,
        worst_case_bound,
    )
    from glmm_pb.analyses.curve import Curve, sensitivity
    from glmm_pb.analyses.fit import Fit, fit, log_likelihood
    from glmm_pb.analyses.heckman import heckman_sensitivity, registry_fit
    from glmm_pb.analyses.many import leave_one_out, screen
    from glmm_pb.analyses.plots import (
        plot_bubble,
        plot_forest,
        plot_funnel,
        plot_profile,
        plot_selection,
        plot_sensitivity,
    )
    from glmm_pb.analyses.report import report
    from glmm_pb.analyses.sample import Posterior, compare, load_posterior, sample
    from glmm_pb.analyses.simulation import simulate
    from glmm_pb.analyses.subgroups import subgroups
    from glmm_pb.data.examples import load_example
    from glmm_pb.data.read import read_studies
    from glmm_pb.inference.likelihood.tipping import TippingPoint
    from glmm_pb.problem.effects import RandomEffects
    from glmm_pb.simulation.designs import Design
    from glmm_pb.simulation.generate import simulate_studies
    from glmm_pb.studies.studies import Studies
    from glmm_pb.support.errors import AnalysisWarning, InputError

_ensure_caches()

# Names load on first use, so that the command can give help and errors without importing PyMC.
_HOMES = {
    "analyses.adjust": ["adjust"],
    "analyses.answer": ["Answer", "load_answer"],
    "analyses.build": ["build_model"],
    "analyses.classical": [
        "classical",
        "egger_test",
        "harbord_test",
        "peters_test",
        "trim_and_fill",
        "worst_case_bound",
    ],
    "analyses.curve": ["Curve", "sensitivity"],
    "analyses.fit": ["Fit", "fit", "log_likelihood"],
    "analyses.heckman": ["heckman_sensitivity", "registry_fit"],
    "analyses.many": ["leave_one_out", "screen"],
    "analyses.plots": [
        "plot_bubble",
        "plot_forest",
        "plot_funnel",
        "plot_profile",
        "plot_selection",
        "plot_sensitivity",
    ],
    "analyses.report": ["report"],
    "analyses.sample": ["Posterior", "compare", "load_posterior", "sample"],
    "analyses.simulation": ["simulate"],
    "analyses.subgroups": ["subgroups"],
    "data.examples": ["load_example"],
    "data.read": ["read_studies"],
    "inference.likelihood.tipping": ["TippingPoint"],
    "problem.effects": ["RandomEffects"],
    "simulation.designs": ["Design"],
    "simulation.generate": ["simulate_studies"],
    "studies.studies": ["Studies"],
    "support.errors": ["AnalysisWarning", "InputError"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = ["__version__", "ops", "ways", *_HOME_OF]


def __getattr__(name: str) -> Any:
    if name in ("ops", "ways"):
        return import_module(f"glmm_pb.{name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'glmm_pb' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"glmm_pb.{_HOME_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
