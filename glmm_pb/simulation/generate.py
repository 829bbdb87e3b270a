"""One simulated meta-analysis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from glmm_pb.data.checks import MAX_SUBJECTS
from glmm_pb.data.kinds import KINDS
from glmm_pb.data.studies import Studies
from glmm_pb.kernels.probit import draw, p_select
from glmm_pb.kernels.table import tabulate
from glmm_pb.problem.families import empirical, encode, family_of
from glmm_pb.simulation.designs import Design
from glmm_pb.support.arrays import Array
from glmm_pb.support.errors import InputError


@dataclass(frozen=True)
class SimulatedStudies:
    """A simulated meta-analysis, with the studies that a reviewer would never see.

    Attributes
    ----------
    all, published, unpublished : Studies
        Labels are the studies' numbers in `all`. The last two may be empty.
    alpha : float
        The intercept that makes the expected share published p. It is infinite at p = 1.
    """

    all: Studies
    published: Studies
    unpublished: Studies
    alpha: float


def _studies(kind: str, columns: Array, keep: Any = slice(None)) -> Studies:
    labels = np.arange(1, columns.shape[1] + 1)[keep].astype(str).tolist()
    return Studies(kind, tuple(labels), tuple(map(tuple, columns[:, keep].tolist())), "simulated")


def _intercept(design: Design, matrix: Array) -> float:
    """Return the alpha for which P(select) averages p over all the studies."""
    if design.p == 1:
        return np.inf
    values = np.tile([design.theta, design.tau, 0.0, design.beta], (1, design.studies, 1))
    table = tabulate(matrix, values[..., :2].copy())

    def excess(alpha: float) -> float:
        values[..., 2] = alpha
        return float(p_select(matrix, *table, values)[..., 0].mean()) - design.p

    reach = 16.0
    while excess(-reach) > 0 or excess(reach) < 0:
        reach *= 8
    return float(brentq(excess, -reach, reach, xtol=1e-10))


def simulate_studies(
    design: Design, *, seed: int | np.random.Generator | None = None
) -> SimulatedStudies:
    """Draw the studies of one meta-analysis, and publish each with probability Φ(α + βt).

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
    rng, kind, count = np.random.default_rng(seed), design.kind, design.studies
    names = KINDS[kind].columns
    columns, arms = np.zeros((len(names), count)), (len(names) // 2, count)
    if names[1].startswith("n"):
        columns[1::2] = rng.integers(int(design.size[0]), int(design.size[1]), arms, endpoint=True)
    else:
        columns[1::2] = rng.uniform(*design.size, arms)
    if not KINDS[kind].one_group:
        # The design needs only the total, so the control arm holds it until the split is drawn.
        columns[2] = rng.integers(
            int(design.events[0]), int(design.events[1]), count, endpoint=True
        )
    family = family_of(kind, design.model)
    matrix, _ = encode(_studies(kind, columns), family, design.null, False)
    unselected = np.tile([design.theta, design.tau, np.inf, 0.0], (1, count, 1))
    columns[0] = draw(rng, matrix, unselected)[0]
    columns[2:3] -= columns[0]
    if columns[0].max() > MAX_SUBJECTS:
        raise InputError("This design gives over 10^9 events in a study. Lower theta, tau or size.")

    everything, alpha = _studies(kind, columns), _intercept(design, matrix)
    estimate, se = empirical(everything)
    chosen = rng.random(count) < ndtr(alpha + design.beta * (estimate - design.null) / se)
    parts = _studies(kind, columns, chosen), _studies(kind, columns, ~chosen)
    return SimulatedStudies(everything, *parts, alpha)
