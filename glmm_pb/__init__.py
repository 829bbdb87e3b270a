"""Meta-analysis of rare events that allows for publication bias.

Start with `read_studies` or `load_example`, then `adjust` or `sensitivity`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from glmm_pb.support.system.home import ensure_caches as _ensure_caches
from glmm_pb.support.version import __version__

if TYPE_CHECKING:
    from glmm_pb import ops, ways
    from glmm_pb.analyses.answer import Answer, load_answer
    from glmm_pb.analyses.bayes.adjusting import adjust
    from glmm_pb.analyses.bayes.posterior import Posterior, load_posterior
    from glmm_pb.analyses.bayes.sampling import sample
    from glmm_pb.analyses.build import build_model
    from glmm_pb.analyses.companions.bound import worst_case_bound
    from glmm_pb.analyses.companions.classical import classical
    from glmm_pb.analyses.companions.funnel import (
        egger_test,
        harbord_test,
        peters_test,
        trim_and_fill,
    )
    from glmm_pb.analyses.companions.heckman import heckman_sensitivity
    from glmm_pb.analyses.companions.registry import registry_fit
    from glmm_pb.analyses.comparison import compare
    from glmm_pb.analyses.curve import Curve, sensitivity
    from glmm_pb.analyses.curves.influence import leave_one_out
    from glmm_pb.analyses.curves.screen import screen
    from glmm_pb.analyses.curves.subgroups import subgroups
    from glmm_pb.analyses.fit import Fit, fit, log_likelihood
    from glmm_pb.analyses.plots import (
        plot_bubble,
        plot_forest,
        plot_funnel,
        plot_profile,
        plot_selection,
        plot_sensitivity,
    )
    from glmm_pb.analyses.reports.report import report
    from glmm_pb.analyses.simulation import simulate
    from glmm_pb.data.examples import load_example
    from glmm_pb.data.read import read_studies
    from glmm_pb.data.studies import Studies
    from glmm_pb.inference.likelihood.tipping import TippingPoint
    from glmm_pb.simulation.designs import Design
    from glmm_pb.simulation.generate import simulate_studies
    from glmm_pb.support.errors import AnalysisWarning, InputError

_ensure_caches()

# Names load on first use, so that the command can give help and errors without importing PyMC.
_HOMES = {
    "analyses.answer": ["Answer", "load_answer"],
    "analyses.bayes.adjusting": ["adjust"],
    "analyses.curves.subgroups": ["subgroups"],
    "analyses.companions.bound": ["worst_case_bound"],
    "analyses.companions.classical": ["classical"],
    "analyses.build": ["build_model"],
    "analyses.comparison": ["compare"],
    "analyses.companions.funnel": ["egger_test", "harbord_test", "peters_test", "trim_and_fill"],
    "analyses.companions.heckman": ["heckman_sensitivity"],
    "analyses.fit": ["Fit", "fit", "log_likelihood"],
    "analyses.plots": [
        "plot_bubble",
        "plot_forest",
        "plot_funnel",
        "plot_profile",
        "plot_selection",
        "plot_sensitivity",
    ],
    "analyses.bayes.posterior": ["Posterior", "load_posterior"],
    "analyses.reports.report": ["report"],
    "analyses.curve": ["Curve", "sensitivity"],
    "inference.likelihood.tipping": ["TippingPoint"],
    "analyses.bayes.sampling": ["sample"],
    "analyses.simulation": ["simulate"],
    "analyses.curves.influence": ["leave_one_out"],
    "analyses.companions.registry": ["registry_fit"],
    "analyses.curves.screen": ["screen"],
    "data.examples": ["load_example"],
    "data.read": ["read_studies"],
    "data.studies": ["Studies"],
    "simulation.designs": ["Design"],
    "simulation.generate": ["simulate_studies"],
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
