"""The ways in which a review can be biased. Each is one declaration.

The PyMC models, the averaged answer's table, the simulator and the text all read it.
"""

import math
from dataclasses import KW_ONLY, dataclass
from importlib import import_module
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from glmm_pb.kernels.design import CRITICAL, PROBIT, STEP
from glmm_pb.support.arrays import Array, Mask
from glmm_pb.support.checks import check_number, check_switch
from glmm_pb.support.errors import InputError

# The step in a lattice of levels that keeps a cubic's error in the log-likelihood near 0.01.
_LEVEL_STEP = 0.17
# Levels are about evenly spaced up to this far from where selection acts, and sparser beyond.
_EVEN = 3.0
# No level that matters is further than this from it, in units of the chance's own rise.
_FARTHEST_LEVEL = 3000.0
# A root for the level is sought up to this far from 0, in asinh(level).
FARTHEST = 12.0
# A cut lies this far past its t, so that a study whose t is just that is on the right side.
TIE = 1e-9


class Way:
    """A way in which the published studies can mislead. This base class changes nothing."""

    # Its name in tables, and for a reader.
    name: str
    title: str
    # How the first screen completes "if ...". Ways that share this share a row there.
    story: str
    # Whether it acts in one direction.
    sided = False
    # The name of its own positive parameter, if it has one, which is also that prior's key.
    slope: str | None = None

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters that it adds to theta and tau."""
        return (self.slope,) if self.slope else ()

    def excess(self, s0: Array) -> Array:
        """Return how far a slope of 1 moves each study's mean, given their precisions."""
        return np.zeros(len(s0))


@dataclass(frozen=True)
class NoBias(Way):
    """Nothing is missing, and nothing exaggerated."""

    name = "none"
    title = "no bias"
    story = "nothing is amiss"


@dataclass(frozen=True, kw_only=True)
class SmallStudy(Way):
    """A study's mean is θ plus `slope` times its standard error's excess over the least.

    Parameters
    ----------
    pet : bool
        Whether to take the whole standard error, as the precision-effect test does. θ is then the
        effect in an infinitely large study, and the way's name is "pet".
    """

    pet: bool = False
    story = "small studies exaggerate"
    sided = True
    slope = "slope"

    def __post_init__(self) -> None:
        pet = check_switch("pet", self.pet)
        object.__setattr__(self, "name", "pet" if pet else "small_study")
        object.__setattr__(self, "title", "precision-effect" if pet else "small-study effects")

    def excess(self, s0: Array) -> Array:
        """Return how far a slope of 1 moves each study's mean, given their precisions."""
        return s0 if self.pet else s0 - s0.min()


class Reach(NamedTuple):
    """Where selection can act, with t turned so that high is favoured."""

    # The t of the least favoured study that was published.
    pivot: float
    # How far the law of t reaches below it, and how far above it selection could still be at work.
    behind: float
    ahead: float
    # A typical study's precision.
    s0: float


class Selection(Way):
    """Studies go missing by their t. A subclass needs a `name`, a `title` and a `chance`.

    The share published fixes its *anchor*, which `anchor_at` makes from a level on the whole line.
    """

    story = "studies are missing"
    sided = True
    anchor = "level"
    # The anchor's lowest value, and that at which every study is published.
    least = -math.inf
    no_selection = math.inf
    # The values of t at which the chance jumps.
    cuts: tuple[float, ...] = ()
    uses_precision = False
    # Whether it means nothing unless each t tests a real null.
    needs_null = False
    # Which of the exact kernels' rules it is, if any. The paper's estimator needs one.
    exact_rule: Any = None
    # How the text completes "studies were more likely to appear ...", given what they {showed}.
    favoured = "the more strongly they showed {showed}"
    # How a methods paragraph completes "A study was taken to be published ...".
    method = ""

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters that it adds to theta and tau."""
        return (*super().parameters, "p")

    def chance(self, t: Any, anchor: Any, slope: Any, s0: Any) -> Any:
        """Return the chance of publication, for arrays or tensors. A high t is favoured."""
        raise NotImplementedError

    def anchor_at(self, level: Any) -> Any:
        """Return the anchor at a level. The chance must rise with it."""
        return level

    def levels(self, reach: Reach, slope: float, fineness: float) -> Array:
        """Return a smooth lattice of levels, finest where the chance at the pivot changes most."""
        trial = np.sinh(np.linspace(-10.0, 10.0, 801))
        # The chance at the pivot itself may not change, as when that study is significant.
        t = reach.pivot + np.array([0, -1, 1, -3, 3, -10, 10, -100, 100, -reach.pivot])[:, None]
        chances = self.chance(t, self.anchor_at(trial), slope, reach.s0) + 0 * t
        rises = chances - chances[:, :1]
        rise = rises[np.argmax(rises[:, -1] > 0.1 * rises[:, -1].max())]
        low, centre, high = np.interp(np.array([0.16, 0.5, 0.84]) * rise[-1], rise, trial)
        step = 0.7 * _LEVEL_STEP / fineness
        half = math.ceil(math.asinh(_FARTHEST_LEVEL / _EVEN) / step)
        return np.asarray(
            centre + 0.5 * (high - low) * _EVEN * np.sinh(step * np.r_[-half : half + 1])
        )

    def published(self, t: Array, anchor: Any, shape: Any, s0: Any = math.nan) -> Array:
        """Return the chance at a plain t, given a signed slope, or else a side."""
        turned = t * np.copysign(1, shape) if self.sided else t
        if self.exact_rule == STEP:
            # As in the kernels, a side of 0 stands for both.
            turned = np.where(shape == 0, np.abs(t), turned)
        return np.asarray(self.chance(turned, anchor, np.abs(shape), s0))

    def draw(
        self, rng: np.random.Generator, design: Array, mean: Array, tau: Array, *selection: Any
    ) -> Array:
        """Return published outcomes [..., study], given what `published` takes after t."""
        from glmm_pb.kernels.draws import draw_outcomes  # numba is slow to import.

        flat = [np.broadcast_to(x, mean.shape).ravel() for x in selection]
        if np.isnan(flat[:2]).any():
            raise ValueError("Cannot draw outcomes: a parameter is NaN.")
        return draw_outcomes(
            rng, design, mean, tau, lambda t, at: self.published(t, *(x[at] for x in flat))
        )


def is_symbolic(*values: Any) -> bool:
    """Say whether any value is a PyTensor variable."""
    return any(hasattr(value, "owner") for value in values)


@dataclass(frozen=True)
class Probit(Selection):
    """A study is published with probability Φ(α + βt)."""

    name = "probit"
    title = "smooth (probit)"
    slope = "beta"
    anchor = "alpha"
    exact_rule = PROBIT
    method = (
        "with probability Φ(α + βt), with the sign of β taken as {side} and its size at most 10"
    )

    def chance(self, t: Any, anchor: Any, slope: Any, s0: Any) -> Any:
        """Return the chance of publication."""
        x = anchor + slope * t
        if is_symbolic(x):
            return 0.5 * import_module("pytensor.tensor").erfc(-x / math.sqrt(2))
        return import_module("scipy.special").ndtr(x)

    def levels(self, reach: Reach, slope: float, fineness: float) -> Array:
        """Return the values of α between which a study goes from unlikely to certain."""
        step = _LEVEL_STEP / fineness
        # Large trials can hold the likelihood up below the pivot, so levels thin more slowly there.
        even_below = 8.0
        last = math.asinh((4.0 + slope * reach.behind) / _EVEN)
        first = math.asinh((5.0 + slope * reach.ahead) / even_below) * even_below / _EVEN
        u = step * np.arange(-math.ceil(first / step), math.ceil(last / step) + 1)
        x = np.where(u > 0, _EVEN * np.sinh(u), even_below * np.sinh(u * _EVEN / even_below))
        return x - slope * reach.pivot


class _BySignificance(Selection):
    anchor = "omega"
    least = 0.0
    no_selection = 1.0
    needs_null = True

    def anchor_at(self, level: Any) -> Any:
        return 1 / (1 + math.e ** -level.clip(-500, 500))

    def levels(self, reach: Reach, slope: float, fineness: float) -> Array:
        # From an omega of 3e-7, which no study's chance needs, to one that is all but 1.
        return np.arange(-15.0, 8.1, 0.6 / fineness)


@dataclass(frozen=True)
class Step(_BySignificance):
    """Significant studies all appear, and the rest with probability ω.

    Parameters
    ----------
    p_values : sequence of float
        One-sided P values at which the chance drops. It falls by the same factor at each, from 1
        before the first to ω after the last.
    name : str
        Its name in the results.
    """

    p_values: Any = (0.025,)
    _: KW_ONLY
    name: str = "step"
    title = "one-sided step"
    favoured = "when they significantly showed {showed}"
    method = (
        "for certain if it was significant in the {side} direction (one-sided P < 0.025), and "
        "otherwise with probability ω"
    )

    def __post_init__(self) -> None:
        given = np.atleast_1d(np.asarray(self.p_values, dtype=object)).tolist()
        values = tuple(sorted({check_number("A value of p_values", x) for x in given}))
        if not values or not 0 < values[0] <= values[-1] < 1:
            raise InputError("p_values must be one-sided P values between 0 and 1, such as 0.025.")
        object.__setattr__(self, "p_values", values)
        object.__setattr__(self, "cuts", tuple(TIE - NormalDist().inv_cdf(x) for x in values))
        if values == (0.025,):
            object.__setattr__(self, "exact_rule", STEP)
        else:
            title = f"{self.title} (P = {', '.join(f'{x:g}' for x in values)})"
            object.__setattr__(self, "title", title)

    def chance(self, t: Any, anchor: Any, slope: Any, s0: Any) -> Any:
        """Return the chance of publication."""
        factor = anchor ** (1 / len(self.cuts)) if self.cuts[1:] else anchor
        return math.prod(factor + (1 - factor) * (t > cut) for cut in self.cuts)


@dataclass(frozen=True)
class TwoSided(_BySignificance):
    """Studies that are significant in either direction all appear, and the rest with chance ω."""

    name = "two_sided"
    title = "two-sided step"
    sided = False
    cuts = (-CRITICAL - TIE, CRITICAL + TIE)
    exact_rule = STEP
    favoured = "when they were significant, in either direction"
    method = (
        "for certain if it was significant (two-sided P < 0.05), and otherwise with probability ω"
    )

    def chance(self, t: Any, anchor: Any, slope: Any, s0: Any) -> Any:
        """Return the chance of publication."""
        return anchor + (1 - anchor) * (abs(t) > CRITICAL)


# The ways that the paper's estimator can take as its `rule`.
RULES: dict[str, Selection] = {rule.name: rule for rule in (Probit(), Step(), TwoSided())}


def is_significant(t: Array, side: float) -> Mask:
    """Say which t are significant on this side of the null, or for 0 on either."""
    return (side * t if side else np.abs(t)) > CRITICAL
