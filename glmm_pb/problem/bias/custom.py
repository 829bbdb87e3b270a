"""A way of selection from a user's own function."""

import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from glmm_pb.problem.bias.ways import Selection, is_symbolic
from glmm_pb.support.arrays import Array
from glmm_pb.support.errors import InputError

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
