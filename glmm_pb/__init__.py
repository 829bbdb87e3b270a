"""Publication-bias sensitivity analysis for meta-analyses of rare events.

Start with `read_studies` or `load_example`, then `sensitivity`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from glmm_pb._version import __version__

if TYPE_CHECKING:
    from glmm_pb import ops
    from glmm_pb.data.examples import load_example
    from glmm_pb.data.read import read_studies
    from glmm_pb.data.studies import Studies
    from glmm_pb.errors import AnalysisWarning, InputError
    from glmm_pb.inference.build import build_model
    from glmm_pb.inference.companions.bound import worst_case_bound
    from glmm_pb.inference.companions.funnel import egger_test, trim_and_fill
    from glmm_pb.inference.companions.heckman import heckman_sensitivity
    from glmm_pb.inference.comparison import compare
    from glmm_pb.inference.likelihood import fit, log_likelihood, sensitivity
    from glmm_pb.inference.nuts import sample
    from glmm_pb.inference.posterior import Posterior, load_posterior
    from glmm_pb.inference.results import Curve, Fit, TippingPoint
    from glmm_pb.show.curve_plots import plot_profile, plot_sensitivity
    from glmm_pb.show.report import report
    from glmm_pb.show.study_plots import plot_forest, plot_funnel, plot_selection
    from glmm_pb.simulation.designs import Design
    from glmm_pb.simulation.generate import simulate_studies
    from glmm_pb.simulation.run import simulate

# Names load on first use, so that the command can give help and errors without importing PyMC.
_HOMES = {
    "data.examples": ["load_example"],
    "data.read": ["read_studies"],
    "data.studies": ["Studies"],
    "errors": ["AnalysisWarning", "InputError"],
    "inference.build": ["build_model"],
    "inference.companions.bound": ["worst_case_bound"],
    "inference.companions.funnel": ["egger_test", "trim_and_fill"],
    "inference.companions.heckman": ["heckman_sensitivity"],
    "inference.comparison": ["compare"],
    "inference.likelihood": ["fit", "log_likelihood", "sensitivity"],
    "inference.nuts": ["sample"],
    "inference.posterior": ["Posterior", "load_posterior"],
    "inference.results": ["Curve", "Fit", "TippingPoint"],
    "show.curve_plots": ["plot_profile", "plot_sensitivity"],
    "show.report": ["report"],
    "show.study_plots": ["plot_forest", "plot_funnel", "plot_selection"],
    "simulation.designs": ["Design"],
    "simulation.generate": ["simulate_studies"],
    "simulation.run": ["simulate"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = ["__version__", "ops", *_HOME_OF]


def __getattr__(name: str) -> Any:
    if name == "ops":
        return import_module("glmm_pb.ops")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'glmm_pb' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"glmm_pb.{_HOME_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
