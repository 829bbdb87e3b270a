"""One simulated meta-analysis."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from glmm_pb.kernels import design as d
from glmm_pb.kernels.draws import outcomes_from
from glmm_pb.kernels.rules import Exact
from glmm_pb.problem.bias.ways import RULES
from glmm_pb.problem.effects import effects_of
from glmm_pb.problem.families import empirical, encode, family_of, measured
from glmm_pb.problem.options import SIDES
from glmm_pb.simulation.designs import Design, direction_of
from glmm_pb.studies.checks import MAX_SUBJECTS
from glmm_pb.studies.kinds import KINDS
from glmm_pb.studies.studies import Studies
from glmm_pb.support.arrays import Array
from glmm_pb.support.errors import InputError


@dataclass(frozen=True)
class SimulatedStudies:
    """A simulated meta-analysis, with the studies that a reviewer would never see.

    Attributes
    ----------
    all, published, unpublished : Studies
        Labels are the studies' numbers in `all`. The last two may be empty.
    alpha, omega : float
        What makes the expected share published p: the probit rule's intercept, which is infinite
        at p = 1, or a step rule's chance for a study that is not significant. The other is NaN.
    """

    all: Studies
    published: Studies
    unpublished: Studies
    alpha: float = math.nan
    omega: float = math.nan


def _studies(kind: str, columns: Array, keep: Any = slice(None)) -> Studies:
    labels = np.arange(1, columns.shape[1] + 1)[keep].astype(str).tolist()
    return Studies(kind, tuple(labels), tuple(map(tuple, columns[:, keep].tolist())), "simulated")


def _anchor(design: Design, matrix: Array, shape: float) -> float:
    """Return the alpha or omega for which P(select) averages p over all the studies."""
    rule = RULES[design.rule]
    if design.p == 1:
        return rule.no_selection
    means = np.full((1, design.studies), design.theta)
    normals = effects_of(design.random_effects).normals
    exact = Exact(matrix, means, design.tau, normals, rule.exact_rule)

    def excess(anchor: float) -> float:
        return float(exact.p_select(anchor, shape).mean()) - design.p

    if rule.least > -np.inf and excess(rule.least) > 0:
        raise InputError(
            f"{excess(rule.least) + design.p:.0%} of this design's studies are significant, and so "
            f"published, which is more than p = {design.p:g}. Raise p, or move theta towards the "
            "null."
        )
    reach = 16.0
    while excess(-reach) > 0 or excess(reach) < 0:
        reach *= 8
    return float(brentq(excess, -reach, reach, xtol=1e-10))


def _noise(design: Design, matrix: Array, rng: np.random.Generator) -> Array:
    """Return the random numbers behind each study, in the order that keeps each seed's studies."""
    noise = np.zeros((design.studies, 3))
    normals = effects_of(design.random_effects).normals
    for row, width in zip(noise, matrix[:, d.WIDTH], strict=True):
        row[0] = design.theta + design.tau * normals.draw(rng, 1)[0]
        row[1] = rng.random() if width else 0.0
        rng.random()
    return noise


def simulate_studies(
    design: Design, *, seed: int | np.random.Generator | None = None
) -> SimulatedStudies:
    """Draw the studies of one meta-analysis, and publish each by the design's rule.

    Parameters
    ----------
    design : Design
        The model, its parameters and the studies' sizes.
    seed : int or numpy.random.Generator, optional
        Makes the draw reproducible.

    Returns
    -------
    SimulatedStudies

    Examples
    --------
    >>> import glmm_pb as pb
    >>> design = pb.Design(kind="odds_ratio", theta=-1, tau=0.3, studies=30)
    >>> drawn = pb.simulate_studies(design, seed=1)
    >>> len(drawn.published) + len(drawn.unpublished)
    30
    """
    rng = np.random.default_rng(seed)
    kind = design.kind
    count = design.studies
    names = KINDS[kind].columns
    columns = np.zeros((len(names), count))
    arms = (len(names) // 2, count)
    if names[1].startswith("n"):
        columns[1::2] = rng.integers(int(design.size[0]), int(design.size[1]), arms, endpoint=True)
    else:
        columns[1::2] = rng.uniform(*design.size, arms)
    if not KINDS[kind].one_group:
        # The design needs only the total, so the control arm holds it until the split is drawn.
        columns[2] = rng.integers(
            int(design.events[0]), int(design.events[1]), count, endpoint=True
        )
    analysed = measured(kind, design.measure)
    family = family_of(analysed, design.model)
    matrix, _ = encode(_studies(analysed, columns), family, design.null, False)
    columns[0] = outcomes_from(matrix, np.arange(count), _noise(design, matrix, rng))[:, 0]
    columns[2:3] -= columns[0]
    if columns[0].max() > MAX_SUBJECTS:
        raise InputError("This design gives over 10^9 events in a study. Lower theta, tau or size.")

    rule = RULES[design.rule]
    shape = design.beta if rule.slope else SIDES[direction_of(design)] * rule.sided
    anchor = _anchor(design, matrix, shape)
    estimate, se = empirical(_studies(analysed, columns))
    chosen = rng.random(count) < rule.published((estimate - design.null) / se, anchor, shape)
    parts = _studies(kind, columns, chosen), _studies(kind, columns, ~chosen)
    return SimulatedStudies(_studies(kind, columns), parts[0], parts[1], **{rule.anchor: anchor})
