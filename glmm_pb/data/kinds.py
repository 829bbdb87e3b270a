"""The kinds of data, and the scale on which each measures an effect."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


def _exp(x: Any) -> Any:
    with np.errstate(over="ignore"):
        return np.exp(x)


def _expit(x: Any) -> Any:
    return 1.0 / (1.0 + _exp(-x))


def _logit(x: Any) -> Any:
    return np.log(x) - np.log1p(-x)


def _same(x: Any) -> Any:
    return x


@dataclass(frozen=True)
class Kind:
    """A set of columns, with the name of θ and of its natural scale."""

    columns: tuple[str, ...]
    effect: str
    natural: str
    to_natural: Callable[[Any], Any]
    from_natural: Callable[[Any], Any]
    one_group: bool = False

    @property
    def is_ratio(self) -> bool:
        """Whether θ is the log of a ratio."""
        return self.natural.endswith("ratio")

    @property
    def two_arms(self) -> bool:
        """Whether the data are counts in a treated and a control arm."""
        return "y0" in self.columns

    @property
    def is_plain(self) -> bool:
        """Whether θ is already on its natural scale."""
        return self.to_natural is _same


def ratio_kind(name: str) -> Kind:
    """Return the scale of estimates that are logs of a ratio of this name."""
    return Kind(("estimate", "se"), f"log {name}", name, _exp, np.log)


KINDS = {
    "odds_ratio": Kind(("y1", "n1", "y0", "n0"), "log odds ratio", "odds ratio", _exp, np.log),
    "rate_ratio": Kind(("y1", "t1", "y0", "t0"), "log rate ratio", "rate ratio", _exp, np.log),
    "proportion": Kind(("y", "n"), "logit proportion", "proportion", _expit, _logit, True),
    "rate": Kind(("y", "t"), "log rate", "rate", _exp, np.log, True),
    "estimate": Kind(("estimate", "se"), "effect", "effect", _same, _same),
    "risk_ratio": Kind(("y1", "n1", "y0", "n0"), "log risk ratio", "risk ratio", _exp, np.log),
}
# A 2×2 table is read as an odds ratio. `measure` says which of these kinds it is analysed as.
MEASURES = {"OR": "odds_ratio", "RR": "risk_ratio"}

MEANINGS = {
    "y1": "treated events",
    "n1": "treated total",
    "f1": "treated non-events",
    "t1": "treated time",
    "y0": "control events",
    "n0": "control total",
    "f0": "control non-events",
    "t0": "control time",
    "y": "events",
    "n": "total",
    "f": "non-events",
    "t": "time",
    "estimate": "estimate",
    "se": "standard error",
    "variance": "variance",
    "ratio": "ratio",
    "lower": "lower limit",
    "upper": "upper limit",
    "percent1": "treated percentage",
    "percent0": "control percentage",
    "percent": "percentage",
    "fraction1": "treated fraction",
    "fraction0": "control fraction",
    "fraction": "fraction",
    "difference": "difference",
    "o_minus_e": "observed less expected events",
    "arm": "arm",
    "study": "study label",
}
# The roles from which events are worked out, and the value of each that stands for every subject.
SHARES = {"percent": 100.0, "fraction": 1.0}
