"""From the averaged posterior to the numbers that are reported, and to draws."""

from typing import Any

import numpy as np
import xarray as xr

from glmm_pb.data.studies import unique_labels
from glmm_pb.inference.average.marginal import Marginal, refined
from glmm_pb.inference.average.posterior import Averager, share_nodes
from glmm_pb.inference.likelihood.maxima import Maximiser
from glmm_pb.problem.mixture import NO_SELECTION
from glmm_pb.problem.pose import Problem, refuse_moderators
from glmm_pb.problem.records import Averaged, Credible
from glmm_pb.support.arrays import Array, Index
from glmm_pb.support.checks import check_whole
from glmm_pb.support.compat import make_idata
from glmm_pb.support.progress import progress

# These rows are always worked out, so that the grid, and with it the headline, is the same
# whichever are asked for.
_USUAL = (1.0, 0.7, 0.5, 0.3, 0.2, 0.1)


def _rows(averager: Averager, finding: str) -> tuple[list[Credible], Array, bool]:
    """Return the headline and then each row, the mass of each way, and whether all is exact."""
    problem = averager.problem
    masses, sound = averager.solve()
    tail = 0.5 - problem.options.level / 2
    found = []
    for p, mass in zip([np.nan, *averager.rows], [masses.overall, *masses.rows], strict=True):
        marginal = Marginal(masses.grid, refined(mass[mass.any(axis=(1, 2))]).sum(axis=0))
        median, lower, upper = marginal.quantiles(np.array([0.5, tail, 1 - tail])).tolist()
        below = marginal.below(problem.null)
        other_side = below if finding == "positive" else 1 - below
        found.append(Credible(float(p), problem.unpublished(p), median, lower, upper, other_side))
    return found, masses.overall.sum(axis=(1, 2)), sound


def average(problem: Problem, priors: Any = None) -> Averaged:
    """Return the averaged answer, with a row for each p of the problem's grid."""
    refuse_moderators(problem.options, "adjust")
    # The answer holds every rule, and sums every outcome.
    problem = problem.but(rule="probit", selection="exact")
    with progress("Averaging"):
        maximiser = Maximiser(problem)
        usual = _USUAL[:1] if problem.exempt.all() else _USUAL
        within = [p for p in problem.grid if p >= min(usual) and p not in usual]
        averager = Averager(problem, maximiser.direction, priors, usual, within)
        (headline, *rows), masses, sound = _rows(averager, maximiser.finding)
        if beyond := [p for p in problem.grid if p < min(usual)]:
            further = Averager(problem, maximiser.direction, priors, beyond, [])
            (_, *more), _, also_sound = _rows(further, maximiser.finding)
            rows += more
            sound &= also_sound
    weights = {"none": 0.0}
    for name, mass in zip(["none", *(way.rule.name for way in averager.ways)], masses, strict=True):
        weights[name] = weights.get(name, 0.0) + float(mass / masses.sum())
    with np.errstate(divide="ignore", over="ignore"):
        odds = masses[1:].sum() / masses[0] if averager.ways else np.nan
    by_share = {row.p: row for row in rows}
    return Averaged(
        problem=problem,
        direction=maximiser.direction,
        finding=maximiser.finding,
        priors=priors,
        headline=headline,
        rows=[by_share[p] for p in problem.grid],
        bayes_factor=float(odds * NO_SELECTION / (1 - NO_SELECTION)),
        weights=weights,
        shift=by_share.get(0.5, by_share[1.0]).theta - by_share[1.0].theta,
        sound=sound,
    )


def _pick(rng: np.random.Generator, masses: Array) -> Index:
    """Return a column of each row, by its mass."""
    cumulative = np.cumsum(masses, axis=1)
    return np.sum(cumulative < rng.random((len(masses), 1)) * cumulative[:, -1:], axis=1)


def _around(rng: np.random.Generator, nodes: Array, chosen: Index) -> Array:
    """Spread draws of a node over its own part of the range."""
    edges = np.concatenate([nodes[:1], 0.5 * (nodes[1:] + nodes[:-1]), nodes[-1:]])
    return rng.uniform(edges[chosen], edges[chosen + 1])


def answer_idata(answer: Averaged, draws: int, seed: int | None) -> Any:
    """Return independent draws from the grid."""
    draws = check_whole("draws", draws, 1)
    rng = np.random.default_rng(seed)
    problem = answer.problem
    with progress("Averaging"):
        averager = Averager(problem, answer.direction, answer.priors, [1.0], [])
        masses, _ = averager.solve()
    grid = masses.grid
    fine = refined(masses.overall)
    chosen = rng.choice(fine.size, draws, p=fine.ravel() / fine.sum())
    way, line, part = np.unravel_index(chosen, fine.shape)
    across = (part + rng.random(draws)) / fine.shape[-1]
    cell = line * grid.nodes + (across * grid.nodes).astype(np.intp)
    # With no selection every study is published. Only a rule with a slope has a beta.
    p = np.ones(draws)
    beta = np.zeros(draws)
    for k, (each, within) in enumerate(zip(averager.ways, masses.within, strict=True), 1):
        own = np.flatnonzero(way == k)
        options = within.reshape(len(within), -1)[cell[own]] + 1e-300
        slope, share = np.divmod(_pick(rng, options), within.shape[2])
        p[own] = _around(rng, share_nodes(within.shape[2])[0], share)
        if each.rule.slope:
            beta[own] = each.side * _around(rng, masses.slopes, slope)
    names = ["none", *(each.rule.name for each in averager.ways)]
    rules = list(dict.fromkeys(names))
    variables = {
        "theta": grid.ends[0][line] + across * grid.nodes * grid.step[line],
        "tau": _around(rng, grid.tau, line),
        "p": p,
        "beta": beta,
        "rule": np.array(list(map(rules.index, names)))[way],
    }
    posterior = xr.Dataset(
        {name: (("chain", "draw"), values[None]) for name, values in variables.items()},
        {"chain": [0], "draw": np.arange(draws)},
        {"rules": " ".join(rules)},
    )
    labels = np.array(unique_labels(problem.studies), dtype=object)
    observed = xr.Dataset({"y": ("study", problem.observed.copy())}, {"study": labels})
    return make_idata({"posterior": posterior, "observed_data": observed})
