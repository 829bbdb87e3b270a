"""Published meta-analyses that ship with the package. The counts are as tabulated in metadat."""

from dataclasses import replace
from importlib.resources import files
from importlib.resources.abc import Traversable

from glmm_pb.data.read import read_studies
from glmm_pb.studies.studies import Studies
from glmm_pb.support.errors import require_choice

EXAMPLES = {
    "catheters": "Bloodstream infection with treated catheters (Niel-Weise et al. 2007)",
    "catheters_treated": "The treated arms of catheters",
    "catheter_days": "Bloodstream infections per catheter day (Niel-Weise et al. 2008)",
    "catheter_days_treated": "The treated arms of catheter_days",
    "magnesium": "Death with magnesium after myocardial infarction (Egger et al. 2001)",
    "streptokinase": "Death with streptokinase after myocardial infarction (Lau et al. 1992)",
    "vasospasm": "Patients who improved under hyperdynamic therapy (Pritz 1997)",
    "duchenne": "Duchenne muscular dystrophy at birth (Crisafulli et al. 2020; all but one of "
    "metadat's studies)",
}


def example_file(name: str) -> Traversable:
    """Return the file that holds an example."""
    require_choice("example", name, EXAMPLES)
    return files("glmm_pb.data") / "example_files" / f"{name}.csv"


def load_example(name: str) -> Studies:
    """Return one of the example meta-analyses.

    Parameters
    ----------
    name : str
        "catheters" (the paper's example), "magnesium" or "streptokinase", which are 2×2 tables;
        "catheters_treated", "vasospasm" or "duchenne", proportions; "catheter_days", a rate ratio;
        or "catheter_days_treated", a rate. ``glmm-pb examples`` gives their sources.

    Returns
    -------
    Studies

    Examples
    --------
    >>> import glmm_pb as pb
    >>> len(pb.load_example("catheters"))
    18
    """
    with example_file(name).open("rb") as file:
        return replace(read_studies(file), source=f"example {name}")
