"""Which studies were assumed more likely to appear, in words that match what the fit does."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from glmm_pb.problem.families import empirical
from glmm_pb.problem.options import SIDES
from glmm_pb.problem.pose import Problem
from glmm_pb.show.text.published import showing
from glmm_pb.studies.studies import scale_of

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit


class Favoured(NamedTuple):
    """Whether "more" or "fewer" events are favoured, and in how many studies t says the same."""

    amount: str
    studies: int


def events_favoured(problem: Problem, direction: str, shift: float = 0.0) -> Favoured:
    """Return what a direction means in one group, where t is not monotone in the count.

    `shift` is how far allowing for selection moved the estimate. Where it did, that decides: the
    estimate falls only if the studies that appeared had more events than the rest.
    """
    studies = problem.studies
    step = np.where(studies["y"] >= studies["n"], -1, 1) if scale_of(studies).is_share else 1
    moved = replace(studies, _values=(tuple(studies["y"] + step), studies._values[1]))
    before, after = ((y - problem.null) / se for y, se in map(empirical, (studies, moved)))
    more = int(np.sum(((after - before) * step > 0) == (direction == "positive")))
    is_more = shift < 0 if abs(shift) > 1e-4 else more >= len(studies) / 2
    return Favoured("more", more) if is_more else Favoured("fewer", len(studies) - more)


def shift_of(fits: Sequence[Fit]) -> float:
    """Return how far the estimate moves from the highest p to the one nearest a half, or 0."""
    known = sorted((fit for fit in fits if np.isfinite(fit.theta)), key=lambda fit: -fit.p)
    shifts = [(abs(fit.p - 0.5), fit.theta - known[0].theta) for fit in known[1:]]
    return next((shift for _, shift in sorted(shifts) if abs(shift) > 1e-4), 0.0)


def reversed_shift(problem: Problem, direction: str, shift: float) -> list[str]:
    """Say so if allowing for selection moves a two-arm estimate towards the favoured side."""
    if not (problem.scale.two_arms and shift * SIDES[direction] > 0.01):
        return []
    moves = "raise" if shift > 0 else "lower"
    return [f"Unusually, more unpublished studies would {moves} the estimate."]


def favoured(problem: Problem, direction: str, shift: float = 0.0) -> str:
    """Return the assumption, as a clause."""
    scale = problem.scale
    if direction == "either":
        showed = "an effect in one direction, whichever fits better"
    elif scale.one_group and problem.rule.slope:
        showed = f"{events_favoured(problem, direction, shift).amount} events"
    else:
        showed = showing(problem, direction == "positive")
    return "studies were more likely to be published " + problem.rule.favoured.format(showed=showed)
