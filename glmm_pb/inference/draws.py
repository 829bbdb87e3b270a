"""From draws of the parameters to everything that ArviZ wants beside them."""

from typing import Any

import numpy as np
import xarray as xr

from glmm_pb.compat import make_idata
from glmm_pb.data.studies import unique_labels
from glmm_pb.design import Array
from glmm_pb.errors import InputError, warn
from glmm_pb.flags import DISTRUSTED
from glmm_pb.inference.density import evaluate_pointwise
from glmm_pb.inference.results import Fit
from glmm_pb.inference.surface import BETA, TAU, THETA, Likelihood
from glmm_pb.kernels.draws import draw_published
from glmm_pb.options import MAX_BETA, check_whole
from glmm_pb.problem import Problem
from glmm_pb.progress import progress


def complete(problem: Problem, points: Array, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """Return ArviZ's groups for points [chain, draw, (theta, tau, beta, p)]."""
    chains, draws, _ = points.shape
    flat, labels = points.reshape(-1, 4), np.array(unique_labels(problem.studies), dtype=object)
    coords = {"chain": np.arange(chains), "draw": np.arange(draws), "study": labels}

    def group(**variables: Any) -> xr.Dataset:
        arrays = {
            name: (list(coords)[: 1 + x.ndim], x.reshape(chains, draws, *x.shape[1:]))
            for name, x in variables.items()
        }
        used = {dim for dims, _ in arrays.values() for dim in dims}
        return xr.Dataset(arrays, {dim: x for dim, x in coords.items() if dim in used})

    with progress("Evaluating each draw"):
        loglik, alpha, p_select = evaluate_pointwise(problem, flat)
        posterior = {"theta": flat[:, THETA], "tau": flat[:, TAU]}
        if len(alpha):
            posterior |= {"beta": flat[:, BETA], "alpha": alpha, "p_select": p_select}
        intercept = alpha if len(alpha) else np.full(len(flat), np.inf)
        values = np.column_stack([flat[:, :BETA], intercept, flat[:, BETA]])
        outcomes = draw_published(rng, problem.design, np.repeat(values[:, None], len(labels), 1))
    return {
        "posterior": group(**posterior),
        "log_likelihood": group(y=loglik),
        "posterior_predictive": group(y=outcomes.astype(problem.observed.dtype)),
        "observed_data": xr.Dataset({"y": ("study", problem.observed.copy())}, {"study": labels}),
    }


def laplace_idata(fit: Fit, draws: int, seed: int | None) -> Any:
    """Return draws from a fit's normal approximation."""
    draws, rng = check_whole("draws", draws, 1), np.random.default_rng(seed)
    if fit._covariance is None:
        raise InputError(f"This fit has no covariance ({', '.join(fit.flags)}). Use sample().")
    if doubts := [flag for flag in fit.flags if flag in DISTRUSTED]:
        warn(f"Laplace draws are too narrow for a fit flagged {doubts[0]}. Prefer sample().")
    centre = np.array([fit.theta, fit.tau, fit.beta if fit.p < 1 else 0.0])
    points = rng.multivariate_normal(centre, fit._covariance, draws, method="eigh")
    # Folding and clipping, unlike rejection, leave theta's draws with the fit's own interval.
    box, side = Likelihood(fit._problem, 0), np.sign(centre[BETA])
    points[:, TAU] = np.abs(points[:, TAU])
    points[:, BETA] = side * np.clip(side * points[:, BETA], 0, MAX_BETA)
    if box.at_edge(points).any():
        raise InputError("The Laplace approximation is too wide to evaluate. Use sample().")
    points = np.column_stack([points, np.full(draws, fit.p)])
    return make_idata(complete(fit._problem, points[None], rng))
