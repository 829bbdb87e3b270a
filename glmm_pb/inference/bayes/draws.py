"""From draws of the parameters to everything that ArviZ wants beside them."""

from typing import Any

import numpy as np
import xarray as xr

from glmm_pb.data.studies import unique_labels
from glmm_pb.inference.density import evaluate_pointwise
from glmm_pb.inference.layout import COEFFICIENTS, SHAPE, TAU, THETA, P, points_of
from glmm_pb.inference.search.surface import Likelihood
from glmm_pb.problem.flags import DISTRUSTED
from glmm_pb.problem.options import MAX_BETA
from glmm_pb.problem.pose import Problem
from glmm_pb.problem.records import Estimate
from glmm_pb.support.arrays import Array
from glmm_pb.support.checks import check_whole
from glmm_pb.support.errors import InputError, warn
from glmm_pb.support.system.netcdf import make_idata
from glmm_pb.support.system.progress import progress


def _untied(loglik: Array) -> Array:
    """Spread by 1e-10 the draws of a study that tells nothing, such as one with no events.

    Its log-likelihood is 0 at every draw, and ArviZ's LOO raises on weights that are all equal.
    """
    tied = np.abs(loglik).max(axis=0) < 1e-12
    return loglik - np.outer(np.linspace(0, 1e-10, len(loglik)), tied)


def complete(problem: Problem, points: Array, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """Return ArviZ's groups for points [chain, draw, the columns of `layout`]."""
    rule = problem.rule
    chains, draws, _ = points.shape
    flat = points.reshape(chains * draws, -1)
    labels = np.array(unique_labels(problem.studies), dtype=object)
    coords = {"chain": np.arange(chains), "draw": np.arange(draws), "study": labels}

    def group(**variables: Any) -> xr.Dataset:
        arrays = {
            name: (list(coords)[: 1 + x.ndim], x.reshape(chains, draws, *x.shape[1:]))
            for name, x in variables.items()
        }
        used = {dim for dims, _ in arrays.values() for dim in dims}
        return xr.Dataset(arrays, {dim: x for dim, x in coords.items() if dim in used})

    with progress("Evaluating each draw"):
        loglik, anchor, p_select = evaluate_pointwise(problem, flat)
        posterior = {"theta": flat[:, THETA], "tau": flat[:, TAU]}
        if len(anchor):
            posterior |= {rule.slope: flat[:, SHAPE]} if rule.slope else {}
            posterior |= {rule.anchor: anchor, "p_select": p_select}
        else:
            anchor = np.full(len(flat), rule.no_selection)
        means = flat[:, [THETA]] + flat[:, COEFFICIENTS] @ problem.moderators.matrix.T
        given = flat[:, [TAU]], anchor[:, None], flat[:, [SHAPE]]
        outcomes = rule.draw(rng, problem.design, means, *given)
    drawn = group(**posterior)
    if problem.moderators:
        drawn["coefficients"] = ("chain", "draw", "term"), points[..., COEFFICIENTS]
        drawn = drawn.assign_coords(term=np.array(problem.moderators.terms, dtype=object))
    return {
        "posterior": drawn,
        "log_likelihood": group(y=_untied(loglik)),
        "posterior_predictive": group(y=outcomes.astype(problem.observed.dtype)),
        "observed_data": xr.Dataset({"y": ("study", problem.observed.copy())}, {"study": labels}),
    }


def laplace_idata(fit: Estimate, draws: int, seed: int | None) -> Any:
    """Return draws from a fit's normal approximation."""
    draws = check_whole("draws", draws, 1)
    rng = np.random.default_rng(seed)
    if fit.covariance is None:
        raise InputError(f"This fit has no covariance ({', '.join(fit.flags)}). Use sample().")
    if doubts := [flag for flag in fit.flags if flag in DISTRUSTED]:
        warn(f"Laplace draws are too narrow for a fit flagged {doubts[0]}. Prefer sample().")
    (centre,) = points_of(
        theta=fit.theta, tau=fit.tau, shape=fit.shape, p=fit.p, coefficients=fit.coefficients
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
    return make_idata(complete(fit.problem, points[None], rng))
