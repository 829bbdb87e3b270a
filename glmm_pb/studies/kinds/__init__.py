"""The kinds of data. Each is one declaration, which `KINDS` lists."""

from glmm_pb.studies.kinds.estimates import ESTIMATE
from glmm_pb.studies.kinds.kind import Kind
from glmm_pb.studies.kinds.means import MEAN_DIFFERENCE, STANDARDISED, STANDARDISED_ESTIMATE
from glmm_pb.studies.kinds.rates import PROPORTION, RATE, RATE_RATIO
from glmm_pb.studies.kinds.tables import ODDS_RATIO, RISK_RATIO
from glmm_pb.support.advice import typed

KINDS: dict[str, Kind] = {}
# What each role that a column can have means.
MEANINGS = {"study": "study label", "arm": "arm"}
# Two arms are read as an odds ratio or a mean difference. `measure` makes them one of these kinds.
MEASURES = {
    "OR": ODDS_RATIO.name,
    "RR": RISK_RATIO.name,
    "MD": MEAN_DIFFERENCE.name,
    "SMD": STANDARDISED.name,
}
# The roles from which events are worked out, and the value of each that stands for every subject.
SHARES = {"percent": 100.0, "fraction": 1.0}


def register(*kinds: Kind) -> None:
    """Make kinds known to the reader, the models and the page."""
    for kind in kinds:
        KINDS[kind.name] = kind
        MEANINGS.update(kind.meanings)


def measures_of(kind: str) -> list[str]:
    """Return the measures in which data of this kind can be analysed."""
    return [x for x, name in MEASURES.items() if KINDS[name].columns == KINDS[kind].columns]


def role_name(role: str) -> str:
    """Return a role in words, with its code for those who type it."""
    return MEANINGS[role] + typed(f" ({role})")


register(ODDS_RATIO, RATE_RATIO, PROPORTION, RATE, ESTIMATE, RISK_RATIO)
register(MEAN_DIFFERENCE, STANDARDISED, STANDARDISED_ESTIMATE)
