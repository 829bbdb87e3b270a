"""What declares a kind of data: its columns, models, priors and words."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from glmm_pb.support.arrays import Array, Mask


class Values(Protocol):
    """Studies, of which a kind needs only the columns."""

    def __getitem__(self, column: str) -> Array: ...

    def __len__(self) -> int: ...


@dataclass(frozen=True)
class Cells:
    """A count j has the cells j + a for each a in `rising`, and b - j for each b in `falling`.

    Its probability is proportional to exp(j * (eta + offset)) / prod(cell!).
    """

    rising: Sequence[Array | float]
    falling: Sequence[Array | float] = ()
    offset: Array | float = 0.0
    # Whether eta is the log risk ratio of these four cells, and not their log odds ratio.
    linked: bool = False


@dataclass(frozen=True)
class Family:
    """A model of one study's outcome given its true effect: a count, or a normal estimate."""

    name: str
    title: str
    # The distribution of a count. With none, every study is normal.
    cells: Callable[[Values], Cells] | None = None
    # The standard errors of the studies that are taken as normal, and 0 for those that are counted.
    errors: Callable[[Values], Array] | None = None
    # Returns why the model does not suit these studies, or "" if it does.
    doubt: Callable[[Values], str] = lambda _: ""


NORMAL = Family("nn", "normal-normal")


class Transform(NamedTuple):
    """From θ to the natural scale and back, and which natural values exist."""

    to_natural: Callable[[Any], Any]
    from_natural: Callable[[Any], Any]
    allowed: str = ""


def _exp(x: Any) -> Any:
    with np.errstate(over="ignore"):
        return np.exp(x)


def _expit(x: Any) -> Any:
    return 1.0 / (1.0 + _exp(-x))


def _logit(x: Any) -> Any:
    return np.log(x) - np.log1p(-x)


def _same(x: Any) -> Any:
    return x


PLAIN = Transform(_same, _same)
LOG = Transform(_exp, np.log, "above 0, such as 0.8")
LOGIT = Transform(_expit, _logit, "between 0 and 1, such as 0.05")


class Scales(NamedTuple):
    """The mean and sd of θ's normal prior, and the scale of τ's half-normal one."""

    mean: float
    sd: float
    tau: float


class Roles(NamedTuple):
    """One set of columns from which a kind can be read.

    A slot takes any one of its roles, and prefers the first. The reader tries lower tiers first.
    """

    tier: int
    slots: tuple[tuple[str, ...], ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Kind:
    """A kind of data. Nothing that bears on its numbers has a default."""

    name: str
    # Each arm's columns end with its size. Counts come in pairs, of the events and that size.
    columns: tuple[str, ...]
    layouts: Sequence[Roles]
    # What each of its roles means, and those that may be 0 or negative.
    meanings: Mapping[str, str] = field(default_factory=dict)
    signed: tuple[str, ...] = ()
    # The names of θ and of its natural scale.
    effect: str
    natural: str
    transform: Transform
    one_group: bool = False
    # If the first has cells, they define the t statistic. It is the default, unless `default_model`
    # names another for some studies.
    families: Sequence[Family]
    default_model: Callable[[Values], str] | None = None
    # Each study's own estimate and its error, and whether it tells anything of the effect.
    estimates: Callable[[Values], tuple[Array, Array]]
    informative: Callable[[Values], Mask] = lambda values: np.ones(len(values), dtype=bool)
    # The standard error that each study's design implies, whatever its result.
    precision: Callable[[Values], Array]
    # The same as a measure of how large a trial is, if `precision` is no guide to that.
    size_error: Callable[[Values], Array] | None = None
    # Whether a funnel uses `precision`, because a study's own error grows with its estimate.
    funnel_by_precision: bool = False
    priors: Callable[[Values], Scales]
    # The size in θ of a log odds ratio of 1, where such sizes are known. The default ensemble
    # scales its priors by it.
    unit: float | None
    # The treated arm's risk, given θ and the control arm's, where there are absolute effects.
    treated_risk: Callable[[Array, float], Array] | None = None
    # Each study's own value of θ and its exact limits, given the chance in one tail.
    exact_limits: Callable[[Values, float], Array] | None = None
    # What follows a value on the natural scale, such as " per unit of time".
    per: str = ""
    # Trials of these sizes with no difference between the arms, whose risk or SD is at this
    # quantile of the reported trials'. A kind with none cannot keep trials that gave no result.
    stand_ins: Callable[[Mapping[str, Array], Values, float], dict[str, Array]] | None = None
    # What the treated arm has if θ is above 0, and below.
    more: str = "more events"
    fewer: str = "fewer events"

    @property
    def sizes(self) -> tuple[str, ...]:
        """The columns of subjects, or of time."""
        return tuple(x for x in self.columns if x.rstrip("01") in ("n", "t"))

    @property
    def counts_subjects(self) -> bool:
        """Whether the data say how many subjects each study had."""
        return any(x.startswith("n") for x in self.sizes)

    @property
    def to_natural(self) -> Callable[[Any], Any]:
        """The function from θ to the natural scale."""
        return self.transform.to_natural

    @property
    def from_natural(self) -> Callable[[Any], Any]:
        """The function from the natural scale to θ."""
        return self.transform.from_natural

    @property
    def is_ratio(self) -> bool:
        """Whether θ is the log of a ratio."""
        return self.natural.endswith("ratio")

    @property
    def is_share(self) -> bool:
        """Whether the natural scale runs from 0 to 1."""
        return self.transform == LOGIT

    @property
    def is_plain(self) -> bool:
        """Whether θ is already on its natural scale."""
        return self.transform == PLAIN

    @property
    def has_counts(self) -> bool:
        """Whether the data are counts of events."""
        return self.families[0].cells is not None

    @property
    def two_arms(self) -> bool:
        """Whether the data are those of a treated and a control arm."""
        return len(self.sizes) == 2

    @property
    def is_table(self) -> bool:
        """Whether the data are events and totals in two arms."""
        return self.treated_risk is not None
