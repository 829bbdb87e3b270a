"""The kinds of data. Each is one declaration, which `KINDS` lists."""

from glmm_pb.data.kinds.estimates import ESTIMATE
from glmm_pb.data.kinds.kind import Kind
from glmm_pb.data.kinds.rates import PROPORTION, RATE, RATE_RATIO
from glmm_pb.data.kinds.tables import ODDS_RATIO, RISK_RATIO

KINDS: dict[str, Kind] = {}
# What each role that a column can have means.
MEANINGS = {"study": "study label", "arm": "arm"}
# A 2×2 table is read as an odds ratio. `measure` says which of these kinds it is analysed as.
MEASURES = {"OR": ODDS_RATIO.name, "RR": RISK_RATIO.name}
# The roles from which events are worked out, and the value of each that stands for every subject.
SHARES = {"percent": 100.0, "fraction": 1.0}


def register(*kinds: Kind) -> None:
    """Make kinds known to the reader, the models and the page."""
    for kind in kinds:
        KINDS[kind.name] = kind
        MEANINGS.update(kind.meanings)


register(ODDS_RATIO, RATE_RATIO, PROPORTION, RATE, ESTIMATE, RISK_RATIO)
