"""From draws to ArviZ's groups, whether they come from a grid, NUTS, weights or Laplace."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from glmm_pb.inference.average.grid import density_of
from glmm_pb.inference.draws.draws import Draws, log_unselected_at, selections
from glmm_pb.inference.layout import COEFFICIENTS, SHAPE, TAU, THETA, P, points_of
from glmm_pb.inference.search.surface import Likelihood
from glmm_pb.kernels.draws import draw_outcomes
from glmm_pb.problem.bias.ensembles import UNTIE, UNUSED, one_rule
from glmm_pb.problem.bias.ways import Selection
from glmm_pb.problem.families import estimates_from
from glmm_pb.problem.flags import DISTRUSTED
from glmm_pb.problem.options import MAX_BETA
from glmm_pb.problem.pose import Problem
from glmm_pb.studies.studies import unique_labels
from glmm_pb.support.arrays import Array
from glmm_pb.support.checks import check_whole
from glmm_pb.support.errors import InputError, warn
from glmm_pb.support.files import make_idata
from glmm_pb.support.progress import progress

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit


# An xarray Dataset by the name of each of ArviZ's groups.
Groups = dict[str, Any]
# The group that holds, for each study, one like it that was not selected, and how many such are
# missing. It is ours, and no part of what ArviZ is given.
MISSING = "missing"


class _ByStudy(NamedTuple):
    """What each draw gives each study, [draw, study], and its anchor."""

    loglik: Array
    p_select: Array
    replicate: Array
    unselected: Array
    missing: Array
    anchor: Array


def _by_study(draws: Draws, rng: np.random.Generator) -> _ByStudy:
    mixture = draws.mixture
    problem = mixture.problem
    tau = draws.tau[:, None]
    loglik = log_unselected_at(draws)
    unselected = np.empty_like(loglik)
    for rows, normals in draws.by_shape():
        unselected[rows] = draw_outcomes(rng, mixture.design, draws.means[rows], tau[rows], normals)
    replicate = unselected.copy()
    p_select = np.ones_like(loglik)
    missing = np.zeros_like(loglik)
    anchor = np.full(len(loglik), np.nan)
    for x in selections(draws):
        rows = x.rows
        selection = x.anchor, x.shape, mixture.s0
        loglik[rows] += x.gain
        p_select[rows] = x.p_select
        anchor[rows] = x.anchor[:, 0]
        effects = draws.means[rows], tau[rows], mixture.normals(x.way)
        replicate[rows] = x.way.draw(rng, mixture.design, *effects, *selection)
        estimate, se = estimates_from(problem, unselected[rows])
        chance = x.way.published((estimate - problem.null) / se, *selection)
        missing[rows] = (1 - mixture.sure_share) * (1 - chance) / x.p_select
    tells_nothing = ~mixture.counted | (np.abs(loglik).max(axis=0) < 1e-12)
    loglik = np.where(tells_nothing, UNTIE * draws.means, problem.weights * loglik)
    outcomes = replicate.astype(problem.observed.dtype), unselected.astype(problem.observed.dtype)
    return _ByStudy(loglik, p_select, *outcomes, missing, anchor)


def _of_one_rule(draws: Draws, studies: _ByStudy) -> dict[str, Array]:
    """Return the variables of selection that `build_model` has."""
    ((way, side, _),) = draws.mixture.components
    if not isinstance(way, Selection):
        return {}
    slope = {way.slope: side * draws.slope} if way.slope else {}
    return slope | {way.anchor: studies.anchor, "p_select": studies.p_select}


def _of_ensemble(draws: Draws, studies: _ByStudy) -> dict[str, Array]:
    """Return the variables of bias. One that a draw's way does not use is switched off."""
    mixture = draws.mixture
    components = mixture.components
    found = {"p": mixture.share_published(studies.p_select)}
    for name in ("beta", "slope"):
        used = np.array([name == x.way.slope for x in components])[draws.component]
        found[name] = np.where(used, draws.biases.get(name, 0.0), UNUSED[name])
    if mixture.direction == "negative" and "beta" in mixture.priors:
        found["beta_size"] = found["beta"]
    if "slope" not in mixture.priors:
        del found["slope"]
    side = np.array([x.side for x in components])[draws.component]
    rule = np.array([list(mixture.ways).index(x.way) for x in components])[draws.component]
    return found | {"beta": side * found["beta"] + 0.0, "rule": rule, "side": side}


def _by_cluster(problem: Problem, terms: Any) -> Any:
    """Return the log-likelihood with a term for each cluster, so that LOO leaves out whole ones."""
    if problem.clusters is None:
        return terms
    sums = np.zeros((len(problem.clusters), *terms["y"].shape[:2]))
    np.add.at(sums, problem.clusters.of_row, np.moveaxis(terms["y"].values, -1, 0))
    summed = ("chain", "draw", "cluster"), np.moveaxis(sums, 0, -1)
    names = np.array(problem.clusters.names, dtype=object)
    return terms.drop_dims("study").assign(y=summed).assign_coords(cluster=names)


def groups_from(draws: Draws, rng: np.random.Generator) -> Groups:
    """Return ArviZ's groups. An ensemble also has its log prior, and `MISSING`."""
    import xarray as xr  # Slow to import, and the first screen does without it.

    mixture = draws.mixture
    problem = mixture.problem
    shape = draws.chains, len(draws.theta) // draws.chains
    labels = {"study": np.array(unique_labels(problem.studies), dtype=object)}
    terms = {"term": np.array(problem.moderators.terms, dtype=object)}

    def group(**variables: Array) -> xr.Dataset:
        found = xr.Dataset(coords={"chain": np.arange(shape[0]), "draw": np.arange(shape[1])})
        for name, x in variables.items():
            axis = {} if x.ndim == 1 else terms if name == "coefficients" else labels
            found[name] = ("chain", "draw", *axis), x.reshape(*shape, *x.shape[1:])
            found = found.assign_coords(axis)
        return found

    with progress("Evaluating each draw"):
        studies = _by_study(draws, rng)
    effects = {"theta": draws.theta, "tau": draws.tau}
    moderated = {"coefficients": draws.coefficients} if problem.moderators else {}
    biases = (_of_one_rule if mixture.ensemble.is_one_rule else _of_ensemble)(draws, studies)
    groups = {
        "posterior": group(**effects, **biases, **moderated),
        "log_likelihood": _by_cluster(problem, group(y=studies.loglik)),
        "posterior_predictive": group(y=studies.replicate),
        "observed_data": xr.Dataset({"y": ("study", problem.observed.copy())}, labels),
    }
    if mixture.ensemble.is_one_rule:
        return groups
    log_priors = {
        name: density_of(mixture, name).log_density(x)
        for name, x in (effects | draws.biases | moderated).items()
        if name in mixture.priors or name == "coefficients"
    }
    # ArviZ cannot summarise text, so the ways' names are a coordinate and not a variable.
    names = np.array([way.name for way in mixture.ways], dtype=object)
    posterior = groups["posterior"].assign_coords(
        way_name=(("chain", "draw"), names[biases["rule"].astype(int)].reshape(shape))
    )
    return groups | {
        "posterior": posterior.assign_attrs(rules=" ".join("_".join(x.split()) for x in names)),
        "log_prior": group(**log_priors),
        MISSING: group(y=studies.unselected, count=studies.missing),
    }


def groups_of_points(
    problem: Problem, points: Array, chains: int, rng: np.random.Generator
) -> Groups:
    """Do `groups_from` for draws of one rule's model, in the columns of `layout`."""
    direction = "negative" if points[:, SHAPE].sum() < 0 else "positive"
    mixture = one_rule(problem, direction, selects=bool(np.any(points[:, P] < 1)))
    biases = {"p": points[:, P], "beta": np.abs(points[:, SHAPE])}
    effects = points[:, THETA], points[:, TAU]
    component = np.zeros(len(points), dtype=np.intp)
    return groups_from(
        Draws(mixture, component, *effects, biases, points[:, COEFFICIENTS], chains), rng
    )


def joined_chains(chains: Sequence[Groups]) -> Groups:
    """Return the groups of several chains as one."""
    import xarray as xr

    def join(name: str) -> Any:
        if "chain" not in chains[0][name].dims:
            return chains[0][name]
        whole = xr.concat([x[name] for x in chains], "chain", coords="minimal", compat="override")
        return whole.assign_coords(chain=range(len(chains)))

    return {name: join(name) for name in chains[0]}


def chains_for(draws: int) -> int:
    """Return how many equal chains hold independent draws. ArviZ's diagnostics expect four."""
    return math.gcd(draws, 4)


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
