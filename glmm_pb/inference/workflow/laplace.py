"""Draws from a fit's normal approximation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from glmm_pb.inference.layout import SHAPE, TAU, P, points_of
from glmm_pb.inference.search.surface import Likelihood
from glmm_pb.inference.workflow.groups import chains_for, groups_of_points
from glmm_pb.problem.flags import DISTRUSTED
from glmm_pb.problem.options import MAX_BETA
from glmm_pb.support.checks import check_whole
from glmm_pb.support.errors import InputError, warn
from glmm_pb.support.system.netcdf import make_idata

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit


def laplace_idata(fit: Fit, draws: int, seed: int | None) -> Any:
    """Return draws from a fit's normal approximation."""
    draws = check_whole("draws", draws, 1)
    rng = np.random.default_rng(seed)
    if fit.covariance is None:
        raise InputError(f"This fit has no covariance ({', '.join(fit.flags)}). Use sample().")
    if doubts := [flag for flag in fit.flags if flag in DISTRUSTED]:
        warn(f"Laplace draws are too narrow for a fit flagged {doubts[0]}. Prefer sample().")
    (centre,) = points_of(
        theta=fit.theta, tau=fit.tau, shape=fit.shape, p=fit.p, coefficients=fit.term_values
    )
    varied = np.flatnonzero(np.arange(len(centre)) != P)
    points = np.tile(centre, (draws, 1))
    points[:, varied] = rng.multivariate_normal(
        centre[varied], fit.covariance[np.ix_(varied, varied)], draws, method="eigh"
    )
    # Folding and clipping, unlike rejection, leave theta's draws with the fit's own interval.
    box = Likelihood(fit.problem, 0)
    side = np.sign(centre[SHAPE])
    points[:, TAU] = np.abs(points[:, TAU])
    points[:, SHAPE] = side * np.clip(side * points[:, SHAPE], 0, MAX_BETA)
    if box.at_edge(points).any():
        raise InputError("The Laplace approximation is too wide to evaluate. Use sample().")
    if fit.p < 1 and fit.problem.rule.slope is None:
        points[:, SHAPE] = fit.shape
        if not (exists := np.isfinite(box.evaluate(points).value)).all():
            warn(
                f"No omega exists at {np.sum(~exists):,} of the draws, which are left out. Prefer "
                "sample()."
            )
        if not len(points := points[exists]):
            raise InputError("The Laplace approximation lies where no omega exists. Use sample().")
    return make_idata(groups_of_points(fit.problem, points, chains_for(len(points)), rng))
