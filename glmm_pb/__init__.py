"""Publication-bias sensitivity analysis for meta-analyses of rare events.

Start with `read_studies` or `load_example`, then `sensitivity`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from glmm_pb._version import __version__

# Names load on first use, so that the command can give help and errors without importing PyMC.
_HOMES = {
    "data.examples": ["load_example"],
    "data.read": ["read_studies"],
    "data.studies": ["Studies"],
    "errors": ["AnalysisWarning", "InputError"],
    "inference.likelihood": ["fit", "log_likelihood", "sensitivity"],
    "inference.results": ["Curve", "Fit", "TippingPoint"],
    "simulation.designs": ["Design"],
    "simulation.generate": ["simulate_studies"],
    "simulation.run": ["simulate"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}


def __getattr__(name: str) -> Any:
    if name == "ops":
        return import_module("glmm_pb.ops")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'glmm_pb' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"glmm_pb.{_HOME_OF[name]}"), name)
    return globals()[name]
