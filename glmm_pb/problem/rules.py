"""The selection rules. Each is a declaration.

A rule gives the chance that a study is published from its t and two numbers. The constraint on p
fixes the first, its *anchor*. The second, its *shape*, is a slope to estimate, or in a rule that
has none, only the side on which selection acts.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from types import ModuleType

import numpy as np

from glmm_pb.kernels.design import CRITICAL
from glmm_pb.support.arrays import Array, Mask


@dataclass(frozen=True, kw_only=True)
class Rule:
    """How a study's t statistic decides whether it is published."""

    name: str
    # Its name for a reader.
    title: str
    # The module of `kernels` with p_select, solve, log_selection and draw.
    module: str
    # The chance of publication, given an array of t, the anchor and the shape.
    chance: Callable[[Array, float, float], Array]
    anchor: str
    # The anchor at which every study is published.
    no_selection: float
    slope: str | None
    # The anchor's range. Outside it, no anchor meets the constraint.
    least: float = -math.inf
    # Whether selection acts in one direction, which `direction` then chooses.
    sided: bool = True
    # Its probability in the averaged answer's prior, given that there is selection.
    prior: float
    # How the text completes "studies were more likely to appear ...", given what they {showed}.
    favoured: str
    # How a methods paragraph completes "A study was taken to be published ...".
    method: str

    @property
    def kernels(self) -> ModuleType:
        """The rule's kernels. They load on first use, since numba is slow to import."""
        return import_module(f"glmm_pb.kernels.{self.module}")


def is_significant(t: Array, side: float) -> Mask:
    """Say which t are significant on this side of the null, or for 0 on either."""
    return (side * t if side else np.abs(t)) > CRITICAL


def _probit(t: Array, alpha: float, beta: float) -> Array:
    return np.array([0.5 * math.erfc(-x / math.sqrt(2)) for x in alpha + beta * t])


_STEP = Rule(
    name="step",
    title="one-sided step",
    module="step",
    chance=lambda t, omega, side: np.where(is_significant(t, side), 1.0, omega),
    anchor="omega",
    no_selection=1.0,
    slope=None,
    least=0.0,
    prior=0.25,
    favoured="when they significantly showed {showed}",
    method="for certain if it was significant in the {side} direction (one-sided P < 0.025), and "
    "otherwise with probability ω",
)
RULES = {
    rule.name: rule
    for rule in (
        Rule(
            name="probit",
            title="smooth (probit)",
            module="probit",
            chance=_probit,
            anchor="alpha",
            no_selection=math.inf,
            slope="beta",
            prior=0.5,
            favoured="the more strongly they showed {showed}",
            method="with probability Φ(α + βt), with the sign of β taken as {side} and its size at "
            "most 10",
        ),
        _STEP,
        replace(
            _STEP,
            name="two_sided",
            title="two-sided step",
            sided=False,
            favoured="when they were significant, in either direction",
            method="for certain if it was significant (two-sided P < 0.05), and otherwise with "
            "probability ω",
        ),
    )
}
