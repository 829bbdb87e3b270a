"""From draws to ArviZ's groups: each study's log-likelihood, and a replicate of each."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from glmm_pb.data.studies import unique_labels
from glmm_pb.inference.average.laws import Laws
from glmm_pb.inference.average.priors import density_of
from glmm_pb.inference.average.unselected import log_outcomes
from glmm_pb.inference.workflow.draws import MISSING, Draws
from glmm_pb.kernels.draws import draw_outcomes
from glmm_pb.problem.bias.ensembles import UNTIE, UNUSED, Component
from glmm_pb.problem.bias.ways import FARTHEST, Selection
from glmm_pb.problem.families import estimates_from
from glmm_pb.support.arrays import Array, Index, Mask

# Draws times studies in one batch, which bounds its memory.
_BATCH = 8000
_BISECTIONS = 20


class _Selected(NamedTuple):
    """Some draws of one way of selection."""

    rows: Index
    component: Component
    level: Array
    # [draw, study]
    p_select: Array
    # Whether a level meets the draw's own p.
    reached: Mask


def _solved(draws: Draws, component: Component, rows: Index) -> _Selected:
    """Return the draws with the level that meets each one's constraint on p."""
    mixture = draws.mixture
    way = component.way
    assert isinstance(way, Selection)
    laws = Laws(mixture, component.side or 1, [way], draws.tau[rows])
    weights = np.zeros((len(rows), len(laws.rows), len(laws.nodes)))
    for k, (used, factors) in enumerate(laws.each(draws.means[rows])):
        weights[:, k, used] = factors[0] @ factors[1] if factors[1:] else factors[0]
    used = np.flatnonzero(weights.any(axis=(0, 1)))
    weights = weights[..., used]
    s0 = mixture.s0[laws.rows, None] if way.uses_precision else np.nan
    slope = draws.slope[rows, None, None]

    def p_select(place: Array) -> Array:
        chance = laws.chance(way, laws.nodes[used], np.sinh(place)[:, None, None], slope, s0)
        own = np.einsum("dsn,dsn->ds", weights, np.broadcast_to(chance, weights.shape))
        found = np.ones((len(rows), len(mixture.s0)))
        found[:, laws.rows] = np.maximum(laws.anyway + (1 - laws.anyway) * own, 1e-12)
        return found

    place = np.zeros(len(rows))
    for width in FARTHEST * 0.5 ** np.arange(1, _BISECTIONS + 1):
        excess = np.mean(1 / p_select(place)[:, mixture.counted], axis=1) * draws.biases["p"][rows]
        place += np.where(excess > 1, width, -width)
    # A draw is spread about its node, so a rare one lands just past where the level runs out.
    found = np.abs(place) < FARTHEST - 1e-3
    place = np.clip(place, place[found].min(initial=0.0), place[found].max(initial=0.0))
    return _Selected(rows, component, np.sinh(place), p_select(place), found)


def _selections(draws: Draws) -> Iterator[_Selected]:
    size = max(_BATCH // draws.means.shape[1], 50)
    for k, component in enumerate(draws.mixture.components):
        rows = np.flatnonzero(draws.component == k)
        if isinstance(component.way, Selection) and len(rows):
            for batch in np.array_split(rows, -(-len(rows) // size)):
                yield _solved(draws, component, batch)


def _chance(draws: Draws, selected: _Selected, t: Array) -> Array:
    """Return the way's own chance at values of t [draw or 1, study or 1, any]."""
    way = selected.component.way
    assert isinstance(way, Selection)
    anchor = way.anchor_at(selected.level)[:, None, None]
    slope = draws.slope[selected.rows, None, None]
    s0 = draws.mixture.s0[:, None] if way.uses_precision else np.nan
    return np.asarray(way.chance((selected.component.side or 1) * t, anchor, slope, s0))


def _unselected(draws: Draws) -> Array:
    problem = draws.mixture.problem
    return log_outcomes(problem, np.arange(len(problem.studies)), draws.means, draws.tau)[..., 0]


def _lost(draws: Draws, selected: _Selected, t: Array) -> Array:
    """Return each study's chance of going missing, at its t [draw or 1, study]."""
    return (1 - draws.mixture.anyway) * (1 - _chance(draws, selected, t[..., None])[..., 0])


def _gain(draws: Draws, selected: _Selected) -> Array:
    kept = 1 - _lost(draws, selected, draws.mixture.problem.t)
    return np.log(np.maximum(kept, 1e-15) / selected.p_select)


def log_likelihood(draws: Draws) -> Array:
    """Return each draw's log-likelihood, which is -inf if no level meets its p."""
    total = _unselected(draws)[:, draws.mixture.counted].sum(axis=1)
    for x in _selections(draws):
        total[x.rows] += np.where(x.reached, _gain(draws, x).sum(axis=1), -np.inf)
    return np.asarray(total)


def _by_study(draws: Draws, rng: np.random.Generator) -> tuple[dict[str, Array], Array]:
    """Return what each draw gives each study, and the share published that its level implies."""
    mixture = draws.mixture
    problem = mixture.problem
    loglik = _unselected(draws)
    tau = draws.tau[:, None]
    unselected = draw_outcomes(rng, mixture.design, draws.means, tau)
    replicate = unselected.copy()
    missing = np.zeros_like(loglik)
    p = np.ones(len(loglik))
    for selected in _selections(draws):
        rows = selected.rows
        estimate, se = estimates_from(problem, unselected[rows])
        loglik[rows] += _gain(draws, selected)
        missing[rows] = _lost(draws, selected, (estimate - problem.null) / se) / selected.p_select
        p[rows] = 1 / np.mean(1 / selected.p_select[:, mixture.counted], axis=1)
        way = selected.component.way
        assert isinstance(way, Selection)
        shape = (selected.component.side or 1) * draws.slope[rows, None]
        given = way.anchor_at(selected.level)[:, None], shape, mixture.s0
        replicate[rows] = way.draw(rng, mixture.design, draws.means[rows], tau[rows], *given)
    loglik = np.where(mixture.counted, loglik, UNTIE * draws.means)
    return {
        "loglik": loglik,
        "replicate": replicate,
        "unselected": unselected,
        "missing": missing,
    }, p


def _parameters(draws: Draws, p: Array) -> dict[str, Array]:
    """Return the posterior's variables. One that a draw's way does not use is switched off."""
    mixture = draws.mixture
    components = mixture.components
    found: dict[str, Any] = {"theta": draws.theta, "tau": draws.tau, "p": p}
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


def groups_from(draws: Draws, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """Return ArviZ's groups, and `MISSING`."""
    mixture = draws.mixture
    problem = mixture.problem
    each = len(draws.theta) // draws.chains
    labels = np.array(unique_labels(problem.studies), dtype=object)
    terms = np.array(problem.moderators.terms, dtype=object)

    def group(**variables: Array) -> xr.Dataset:
        found = xr.Dataset(coords={"chain": np.arange(draws.chains), "draw": np.arange(each)})
        for name, x in variables.items():
            axis = (
                {}
                if x.ndim == 1
                else {"term": terms}
                if name == "coefficients"
                else {"study": labels}
            )
            found[name] = ("chain", "draw", *axis), x.reshape(draws.chains, each, *x.shape[1:])
            found = found.assign_coords(axis)
        return found

    studies, p = _by_study(draws, rng)
    values = {"theta": draws.theta, "tau": draws.tau, **draws.biases}
    values |= {"coefficients": draws.coefficients} if problem.moderators else {}
    log_priors = {
        name: density_of(mixture, name).log_density(x)
        for name, x in values.items()
        if name in mixture.priors or name == "coefficients"
    }
    moderated = {name: x for name, x in values.items() if name == "coefficients"}
    rules = " ".join("_".join(way.name.split()) for way in mixture.ways)
    kind = problem.observed.dtype
    return {
        "posterior": group(**_parameters(draws, p), **moderated).assign_attrs(rules=rules),
        "log_likelihood": group(y=studies["loglik"]),
        "log_prior": group(**log_priors),
        "posterior_predictive": group(y=studies["replicate"].astype(kind)),
        "observed_data": xr.Dataset({"y": ("study", problem.observed.copy())}, {"study": labels}),
        MISSING: group(y=studies["unselected"].astype(kind), count=studies["missing"]),
    }
