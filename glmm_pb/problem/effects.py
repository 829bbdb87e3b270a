"""The distribution of the true effects: a mixture of normals, with mean θ and SD τ."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from glmm_pb.kernels.design import NORMAL, Normals
from glmm_pb.support.checks import check_number
from glmm_pb.support.errors import InputError, require_choice

_PARTS = ("weights", "means", "sds")


def is_symbolic(*values: Any) -> bool:
    """Say whether any value is a PyTensor variable."""
    return any(hasattr(value, "owner") for value in values)


def _numbers(name: str, given: Any) -> tuple[Any, ...]:
    """Return a value for each component. Any of them may be a scalar tensor."""
    if is_symbolic(given) and given.ndim == 1:
        try:
            count = import_module("pytensor.tensor").get_vector_length(given)
        except ValueError:
            raise InputError(f"The length of {name} is not known. Give it a shape.") from None
        return tuple(given[k] for k in range(count))
    if is_symbolic(given) or isinstance(given, str) or not np.iterable(given):
        raise InputError(f"{name} must have a number for each component, such as [0.9, 0.1].")
    return tuple(x if is_symbolic(x) else check_number(f"A value of {name}", x) for x in given)


@dataclass(frozen=True, kw_only=True)
class RandomEffects:
    """The shape of the true effects, as a mixture of normal distributions.

    The mixture is standardised, so θ is still the true effects' mean and τ their standard
    deviation. For the Ops, any of the numbers may be a random variable.

    Parameters
    ----------
    weights : sequence of float
        Each component's share. They must sum to 1.
    means, sds : sequence of float
        Each component's mean and standard deviation, in any one unit.

    Examples
    --------
    >>> import glmm_pb as pb
    >>> outliers = pb.RandomEffects(weights=[0.9, 0.1], means=[0, 0], sds=[1, 4])
    >>> studies = pb.load_example("catheters")
    >>> at = {"theta": -1, "tau": 0.6, "beta": -1, "p": 0.7}
    >>> round(pb.log_likelihood(studies, **at, random_effects=outliers), 3)
    -26.177
    """

    weights: Any
    means: Any
    sds: Any

    def __post_init__(self) -> None:
        for name in _PARTS:
            object.__setattr__(self, name, _numbers(name, getattr(self, name)))
        lengths = [len(getattr(self, name)) for name in _PARTS]
        if len(set(lengths)) > 1 or not lengths[0]:
            raise InputError(
                "weights, means and sds need a number for each component, but they have "
                "{}, {} and {}.".format(*lengths)
            )
        for name in ("weights", "sds"):
            if wrong := [x for x in getattr(self, name) if not is_symbolic(x) and x <= 0]:
                raise InputError(f"{name} must be positive, but one is {wrong[0]:g}.")
        if not is_symbolic(*self.weights) and abs(sum(self.weights) - 1) > 1e-6:
            raise InputError(f"weights must sum to 1, but they sum to {sum(self.weights):g}.")

    @property
    def is_random(self) -> bool:
        """Whether any of its numbers is a tensor."""
        return is_symbolic(*self.weights, *self.means, *self.sds)

    @cached_property
    def normals(self) -> Normals:
        """The components, standardised. They are tensors if any of the numbers is."""
        if len(self.weights) == 1:
            return NORMAL
        stack = import_module("pytensor.tensor").stack if self.is_random else np.array
        # PyTensor would keep a plain 0.5 in single precision.
        weights, means, sds = (
            stack([x if is_symbolic(x) else np.float64(x) for x in getattr(self, name)])
            for name in _PARTS
        )
        weights = weights / weights.sum()
        means = means - (weights * means).sum()
        sd = (weights * (means**2 + sds**2)).sum() ** 0.5
        return Normals(weights, means / sd, sds / sd)

    @property
    def name(self) -> str | None:
        """Its name, if it is one of ours."""
        return next((name for name, shape in SHAPES.items() if shape == self), None)

    def __str__(self) -> str:
        if self.name:
            return self.name.replace("_", "-")
        parts = zip(self.weights, self.means, self.sds, strict=True)
        terms = " + ".join(f"{w:.3g} N({m:.3g}, {s:.3g}²)" for w, m, s in parts)
        return f"shaped as {terms}"


SHAPES = {
    "normal": RandomEffects(weights=[1], means=[0], sds=[1]),
    "heavy_tailed": RandomEffects(weights=[0.9, 0.1], means=[0, 0], sds=[1, 4]),
    "left_skewed": RandomEffects(weights=[0.8, 0.2], means=[0, -3], sds=[1, 2]),
    "right_skewed": RandomEffects(weights=[0.8, 0.2], means=[0, 3], sds=[1, 2]),
}


def effects_of(given: Any) -> RandomEffects:
    """Return the distribution that a user gave or named, or that `effects_record` stored."""
    if isinstance(given, RandomEffects):
        return given
    if isinstance(given, Mapping) and given.keys() == set(_PARTS):
        return RandomEffects(**given)
    require_choice("random_effects", given, SHAPES)
    return SHAPES[given]


def check_effects(name: str, given: Any) -> str | RandomEffects:
    """Return a distribution whose numbers are fixed, by its name if it has one."""
    effects = effects_of(given)
    if effects.is_random:
        raise InputError(
            f"{name} needs fixed numbers here. Random ones are for a model of your own, through "
            "ops.Published."
        )
    return effects.name or effects


def effects_record(given: str | RandomEffects) -> Any:
    """Return what a file holds of a distribution."""
    return given if isinstance(given, str) else asdict(given)
