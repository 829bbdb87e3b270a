"""The ways in which a review can be biased. Each is one declaration.

The PyMC models, the adjusted estimate's table, the simulator and the text all read it.
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from importlib import import_module
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from glmm_pb.kernels.design import CRITICAL, PROBIT, STEP, Normals
from glmm_pb.problem.effects import RandomEffects, check_effects, effects_of, is_symbolic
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
    account: str
    # Whether it acts in one direction.
    sided = False
    # The name of its own positive parameter, if it has one, which is also that prior's key.
    slope: str | None = None
    # The shape of the true effects under it, if that is not the analysis's own.
    random_effects: Any = None

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters that it adds to theta and tau."""
        return (self.slope,) if self.slope else ()

    def excess(self, s0: Array) -> Array:
        """Return how far a slope of 1 moves each study's mean, given their precisions."""
        return np.zeros(len(s0))


@dataclass(frozen=True)
class NoBias(Way):
    """No bias: every study is published, and its size has no bearing on its effect."""

    name = "none"
    title = "no bias"
    account = "no bias"


@dataclass(frozen=True)
class NonNormal(Way):
    """There is no bias, but the true effects are not normal, which can look like bias.

    Parameters
    ----------
    random_effects : {"heavy_tailed", "left_skewed", "right_skewed"} or RandomEffects
        Their shape.
    name : str, optional
        Its name in the results. The default is the shape's, or else "non_normal".
    """

    random_effects: str | RandomEffects = "heavy_tailed"
    _: KW_ONLY
    name: str = ""
    account = NoBias.account

    def __post_init__(self) -> None:
        given = check_effects("NonNormal", self.random_effects)
        effects = effects_of(given)
        if not effects.normals.is_mixed:
            raise InputError("NonNormal was given normal true effects. Use NoBias for those.")
        object.__setattr__(self, "random_effects", given)
        object.__setattr__(self, "name", self.name or effects.name or "non_normal")
        object.__setattr__(self, "title", f"no bias, with true effects {effects}")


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
    account = "small-study effects"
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
    # How far the distribution of t reaches below it, and how far above it selection could still be
    # at work.
    behind: float
    ahead: float
    # A typical study's precision.
    s0: float


class Selection(Way):
    """The base class of a way in which studies go missing by their t.

    A subclass needs a `name`, a `title` and a `chance`, and `cuts` if that jumps. The share
    published fixes its *anchor*, which `anchor_at` makes from a level on the whole line. Leave its
    other members as they are. `Custom` makes one from a function.
    """

    account = "selective publication"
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
        self,
        rng: np.random.Generator,
        design: Array,
        mean: Array,
        tau: Array,
        normals: Normals,
        *selection: Any,
    ) -> Array:
        """Return published outcomes [..., study], given what `published` takes after t."""
        from glmm_pb.kernels.draws import draw_outcomes  # numba is slow to import.

        flat = [np.broadcast_to(x, mean.shape).ravel() for x in selection]
        if np.isnan(flat[:2]).any():
            raise ValueError("Cannot draw outcomes: a parameter is NaN.")
        return draw_outcomes(
            rng, design, mean, tau, normals, lambda t, at: self.published(t, *(x[at] for x in flat))
        )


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


# The function is tried at these values, and a jump is looked for between each two values of t.
_T = np.arange(-15.0, 15.0, 0.02) + 1e-3
_LEVELS = np.array([-30.0, -10, -5, -3, -2, -1, -0.5, 0, 0.5, 1, 2, 3, 5, 10, 30])
_S0 = np.array([0.05, 0.3, 1.0, 2.0])
# No chance changes beyond this t or level, and an exponential of their sum is still finite.
_FAR = 300.0
_ROUNDING = 1e-9
_LEAST_JUMP = 1e-3
_MOST_JUMPS = 12


def _takes_precision(function: Callable[..., Any]) -> bool:
    try:
        given = list(inspect.signature(function).parameters.values())
        takes = len(given) > 2 and (given[2].default is given[2].empty or given[2].name == "s0")
        inspect.signature(function).bind(*range(2 + takes))
    except (TypeError, ValueError):
        raise InputError(
            "Custom takes a function of t and level, and of s0 if it likes, such as "
            "lambda t, level: pm.math.sigmoid(level + t)."
        ) from None
    return takes


class Custom(Selection):
    """Studies go missing by a selection function of your own.

    Parameters
    ----------
    function : callable
        Returns the chance of publication as a PyTensor expression of `t`, turned so that high is
        favoured, and `level`, which can be any number and which p fixes. The chance must rise with
        `level`. A third argument gets the study's precision s0. It may jump at fixed values of t.
    name : str
        Its name in the results.

    Raises
    ------
    InputError
        If the chance leaves 0 to 1, or does not rise with the level.

    Examples
    --------
    >>> import pymc as pm
    >>> from glmm_pb import ways
    >>> ways.Custom(lambda t, level: pm.math.sigmoid(level + t), name="logistic")
    Custom(name='logistic')
    """

    def __init__(self, function: Callable[..., Any], *, name: str = "custom") -> None:
        if not isinstance(name, str) or not name.strip():
            raise InputError('name must be a word, such as "logistic".')
        self.function = function
        self.name = name
        self.title = name
        self.uses_precision = _takes_precision(function)
        s0 = _S0 if self.uses_precision else _S0[:1]
        chances = self.chance(_T[:, None, None], _LEVELS[:, None], 1.0, s0)
        rises = np.diff(chances, axis=1)
        if rises.min() < -_ROUNDING or rises.max() <= _ROUNDING:
            raise InputError(
                f"The chance of {name} does not rise with its level, so p cannot fix it. A higher "
                "level must never publish fewer studies, as in sigmoid(level + t)."
            )
        self.cuts = self._jumps(chances, s0)

    def __repr__(self) -> str:
        return f"Custom(name={self.name!r})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    @cached_property
    def _compiled(self) -> Callable[..., Array]:
        # Slow to import, and the command needs neither to give help.
        import pytensor
        import pytensor.tensor as pt
        from pytensor.graph.traversal import graph_inputs
        from pytensor.tensor.random.type import RandomType

        inputs = [pt.dvector(name) for name in ("t", "level", "s0")]
        try:
            chance = pt.cast(self.chance(inputs[0], inputs[1], 1.0, inputs[2]), "float64")
            if any(isinstance(x.type, RandomType) for x in graph_inputs([chance])):
                raise TypeError("it uses a random variable")
            mode = pytensor.compile.mode.Mode("py", None)
            return pytensor.function(inputs, chance, mode=mode, on_unused_input="ignore")
        except Exception as error:
            raise InputError(
                f"The function of {self.name} is no PyTensor expression of its arguments "
                f"({type(error).__name__}: {error}). Write it with pm.math or pytensor.tensor."
            ) from error

    def chance(self, t: Any, anchor: Any, slope: Any, s0: Any) -> Any:
        """Return the chance of publication."""
        if is_symbolic(t, anchor, s0):
            import pytensor.tensor as pt

            given = pt.clip(t, -_FAR, _FAR), pt.clip(anchor, -_FAR, _FAR), pt.as_tensor(s0)
            return self.function(*given[: 2 + self.uses_precision])
        values = np.broadcast_arrays(t, anchor, s0 if self.uses_precision else 0.0)
        with np.errstate(all="ignore"):
            found = self._compiled(*(x.ravel().astype(float) for x in values))
        found = np.broadcast_to(found, values[0].size)
        if (outside := ~(np.abs(found - 0.5) <= 0.5 + _ROUNDING)).any():
            k = np.flatnonzero(outside)[np.argmin(np.hypot(*values[:2]).ravel()[outside])]
            raise InputError(
                f"The chance of {self.name} is {found[k]:.3g} at t = {values[0].flat[k]:.3g} and "
                f"level = {values[1].flat[k]:.3g}, but it must lie between 0 and 1 at every t and "
                "level. Pass it through pm.math.sigmoid."
            )
        return found.clip(0, 1).reshape(values[0].shape)

    def _jumps(self, chances: Array, s0: Array) -> tuple[float, ...]:
        """Return the values of t at which the chance jumps, by halving each steep stretch."""
        steps = np.abs(np.diff(chances, axis=0))
        beside = 0.5 * (np.roll(steps, 1, axis=0) + np.roll(steps, -1, axis=0))
        at, level, precision = np.nonzero(steps > beside + _LEAST_JUMP)
        ends = np.array([_T[at], _T[at + 1]])
        given = _LEVELS[level], 1.0, s0[precision]
        for _ in range(40 if len(at) else 0):
            points = np.array([ends[0], ends.mean(axis=0), ends[1]])
            first, second = np.abs(np.diff(self.chance(points, *given), axis=0))
            ends = np.where(first > second, points[:2], points[1:])
        sizes = np.ptp(self.chance(ends, *given), axis=0)
        cuts, times = np.unique(ends[1, sizes > _LEAST_JUMP].round(8), return_counts=True)
        # A fixed jump is met again at other levels or precisions.
        moves = len(cuts) > 1 and np.mean(times == 1) > 0.5
        moves |= any(len(set(precision[ends[1].round(8) == x])) < min(2, len(s0)) for x in cuts)
        if moves or len(cuts) > _MOST_JUMPS:
            raise InputError(
                f"The chance of {self.name} jumps at a t that moves with its level or with s0, or "
                f"more than {_MOST_JUMPS} times. Smooth such a jump with a steep pm.math.sigmoid."
            )
        return tuple(cuts.tolist())
