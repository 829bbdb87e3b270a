"""What a user chose. Functions and commands both check it here, and pass it on whole."""

import math
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from glmm_pb.data.grid import text_of
from glmm_pb.data.kinds import MEASURES, Kind
from glmm_pb.problem.rules import RULES
from glmm_pb.support.checks import Chosen, check_number, check_switch, check_whole
from glmm_pb.support.errors import InputError, require_choice, warn

SIDES = {"negative": -1, "positive": 1, "either": 0}
DIRECTIONS = ("auto", *SIDES)
# The options that shape the model beyond its family and rule.
MODEL_OPTIONS = ("moderators", "exempt", "exempt_from", "common")
SELECTIONS = ("exact", "approximate")
MAX_BETA = 10.0
# P(select) is accurate to about 1e-13 and can be as small as p / N.
MIN_P = 1e-4


class _Share(float):
    pass


class _Shares(tuple[float, ...]):
    pass


# The defaults of p. No value that a user types is one of these objects.
ALL = _Share(1.0)
GRID = _Shares((1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1))


def check_p(p: Any, name: str = "p") -> float:
    """Return the share of studies published, if it is one that can be fitted."""
    share = check_number(name, p)
    if not 0 < share <= 1:
        raise InputError(
            f"{name} = {share:g} is outside (0, 1]. Give the share of studies that was published, "
            "such as 0.7 for 70%."
        )
    if share < MIN_P:
        raise InputError(f"{name} = {share:g} is below our limit. Give at least {MIN_P:g}.")
    # A grid made by arithmetic can miss 1 by a rounding error.
    return 1.0 if share > 1 - 1e-12 else share


def is_grid(p: Any) -> bool:
    """Say whether p is several shares rather than one."""
    return isinstance(p, Iterable) and not isinstance(p, str) and getattr(p, "ndim", 1) > 0


def check_grid(p: Any, name: str = "p") -> list[float]:
    """Return one share or several as a list."""
    grid = [check_p(share, name) for share in (p if is_grid(p) else [p])]
    if not grid:
        raise InputError(f"{name} is empty. Give at least one value, such as [1, 0.7].")
    return grid


def _check_unpublished(given: Any) -> tuple[float, ...]:
    counts = tuple(
        check_number("unpublished", x, 0) for x in (given if is_grid(given) else [given])
    )
    if not counts:
        raise InputError(
            "unpublished is empty. Give at least one number of studies, such as [0, 5]."
        )
    return counts


def check_level(level: Any) -> float:
    """Return a confidence level."""
    if not 0 < check_number("level", level) < 1:
        raise InputError(f"level = {level:g} is outside (0, 1). Give 0.95 for a 95% interval.")
    return float(level)


@dataclass(frozen=True, kw_only=True)
class Options(Chosen):
    """The options of an analysis. `pose` checks the few that depend on the data."""

    # One of these two holds a tuple, and the other None.
    p: Any = ALL
    unpublished: Any = None
    model: str | None = None
    measure: str | None = None
    rule: str = "probit"
    direction: str = "auto"
    null: float | None = None
    level: float = 0.95
    profile: bool = True
    selection: str = "exact"
    bayes: bool = False
    small_sample: bool = False
    moderators: Any = None
    exempt: Any = None
    exempt_from: float | None = None
    common: bool = False
    # The column whose every value has a mean of its own. Only `subgroups` sets it.
    grouped_by: str | None = None

    def __post_init__(self) -> None:
        self._check_model_options()
        if self.unpublished is None:
            self._settle(p=tuple(check_grid(self.p)))
        elif self.p is None or self.p is ALL or self.p is GRID:
            self._settle(p=None, unpublished=_check_unpublished(self.unpublished))
        else:
            raise InputError("p and unpublished say the same thing in two ways. Give only one.")
        self._settle(level=check_level(self.level))
        if self.measure is not None:
            require_choice("measure", self.measure, MEASURES)
        require_choice("rule", self.rule, RULES)
        require_choice("direction", self.direction, DIRECTIONS)
        require_choice("selection", self.selection, SELECTIONS)
        if self.null is not None:
            self._settle(null=check_number("null", self.null))

    def _check_model_options(self) -> None:
        if not isinstance(self.moderators, str | None):
            raise InputError('moderators must be a formula of headers, such as "dose + age".')
        if self.exempt is not None:
            labels = self.exempt if is_grid(self.exempt) else [self.exempt]
            self._settle(exempt=tuple(map(text_of, labels)) or None)
        if self.exempt_from is not None:
            self._settle(exempt_from=check_number("exempt_from", self.exempt_from, 1))
        for name in ("common", "profile", "bayes", "small_sample"):
            self._settle(**{name: check_switch(name, getattr(self, name))})

    def refuse(self, caller: str, reason: str, names: Iterable[str] = MODEL_OPTIONS) -> None:
        """Refuse by name any of these options that was given."""
        for name in names:
            if getattr(self, name):
                raise InputError(f"{caller} does not take {name}: {reason}")

    @property
    def chosen(self) -> dict[str, Any]:
        """Each option that a user can give, with its value."""
        return {name: x for name, x in asdict(self).items() if name != "grouped_by"}

    @classmethod
    def single(cls, given: Mapping[str, Any]) -> "Options":
        """Do `among` for a function that takes one p, or one number of unpublished studies."""
        if given["p"] is not None:
            check_p(given["p"])
        if given["unpublished"] is not None:
            check_number("unpublished", given["unpublished"])
        return cls.among(given)


@dataclass(frozen=True, kw_only=True)
class Sampler(Chosen):
    """The options of a run of NUTS. A seed is drawn if none is given."""

    draws: int
    tune: int
    chains: int
    target_accept: float
    p_tolerance: float
    seed: Any
    cores: int | None

    def __post_init__(self) -> None:
        if self.cores is not None:
            check_whole("cores", self.cores, 1)
        self._settle(
            draws=check_whole("draws", self.draws, 10),
            tune=check_whole("tune", self.tune, 0),
            chains=check_whole("chains", self.chains, 1),
            target_accept=check_number("target_accept", self.target_accept, 0.1, 0.9999),
            p_tolerance=check_number("p_tolerance", self.p_tolerance, 0),
            seed=secrets.randbits(31) if self.seed is None else check_whole("seed", self.seed, 0),
        )

    @property
    def deciding(self) -> dict[str, Any]:
        """The options that decide the draws."""
        return {name: value for name, value in asdict(self).items() if name != "cores"}


def check_threshold(threshold: Any, scale: Kind) -> float | None:
    """Return on theta's scale a value of interest that was given on the natural one."""
    if threshold is None:
        return None
    value = check_number("threshold", threshold)
    if value <= 0 and scale.is_ratio and "estimate" in scale.columns:
        warn(
            f"threshold = {value:g} is no {scale.natural}, so it was taken as the log of "
            f"{math.exp(value):.4g}. Give the {scale.natural} itself."
        )
        return value
    with np.errstate(all="ignore"):
        theta = float(scale.from_natural(np.float64(value)))
    if not math.isfinite(theta) or (not scale.is_plain and abs(theta) > 100):
        wanted = (
            "between 0 and 1, such as 0.05"
            if scale.natural == "proportion"
            else "above 0, such as 0.8"
        )
        raise InputError(
            f"threshold = {value:g} is no {scale.natural}. Give one {wanted}, and not its log."
        )
    return theta
