"""NUTS on the model that `build_model` writes."""

from collections.abc import Mapping
from typing import Any

import loky
import numba
import numpy as np
import pymc as pm
import pytensor
from pymc.printing import str_for_dist

from glmm_pb.inference.bayes.draws import complete
from glmm_pb.inference.bayes.labels import label
from glmm_pb.inference.layout import COEFFICIENTS, TAU, THETA
from glmm_pb.inference.likelihood.maxima import Maximiser
from glmm_pb.model.priors import Priors
from glmm_pb.model.selection import write_model
from glmm_pb.problem.flags import MEANINGS
from glmm_pb.problem.options import SIDES, Sampler
from glmm_pb.support.compat import groups_of, make_idata
from glmm_pb.support.errors import InputError
from glmm_pb.support.progress import is_watched
from glmm_pb.support.workers import script_hidden


def _start(maximiser: Maximiser, p: float, priors: Priors) -> tuple[dict[str, Any], str]:
    """Return where the chains start, and PyMC's name for how."""
    own = set(priors) if isinstance(priors, Mapping) else set()
    surface = maximiser.surface
    # PyMC starts at the prior's centre, which for a rare outcome can be a thousand errors away.
    start: dict[str, Any] = {"theta": surface.centre}
    init = "jitter+adapt_diag"
    if p < 1 and maximiser.problem.rule.slope is None:
        # No omega may exist there either. So start near the maximum, well inside the edge.
        (maximum,) = maximiser.at([p])
        if np.isnan(maximum.loglik):
            raise InputError(
                f"p = {p:g} cannot be sampled. {MEANINGS['no_omega']} Give a higher p."
            )
        (inside,) = maximiser.at([0.8 * p])
        best = next((x for x in (inside, maximum) if x.finite and not np.isnan(x.loglik)), None)
        theta, tau = (maximiser.problem.null, 0.0) if best is None else best.point[[THETA, TAU]]
        start = {"theta": theta, "tau": max(tau, 0.02 * surface.typical_se)}
        init = "adapt_diag"
    if maximiser.problem.options.common:
        own.add("tau")
    if maximiser.problem.moderators:
        # A jitter of 1 in a coefficient per year would put a study's mean far out of reach.
        start["coefficients"] = surface.rough[COEFFICIENTS]
        init = "adapt_diag"
    return {name: value for name, value in start.items() if name not in own}, init


def run_nuts(maximiser: Maximiser, p: float, priors: Priors, sampler: Sampler) -> Any:
    """Return ArviZ's container of the draws at one p."""
    options = sampler.deciding
    problem = maximiser.problem
    direction = maximiser.direction
    model = write_model(problem, p, SIDES[direction], priors, options["p_tolerance"])
    # Seeded by p too, so that a point of a grid equals a run of its own.
    rng = np.random.default_rng([options["seed"], round(p * 1e9)])
    start, init = _start(maximiser, p, priors)
    # PyTensor's numba backend, the default in PyMC 6, crashes if numba is switched off.
    backend = {"mode": "FAST_COMPILE"} if numba.config.DISABLE_JIT else {}
    with script_hidden(), pytensor.config.change_flags(**backend):
        sampled = pm.sample(
            model=model,
            **{name: options[name] for name in ("draws", "tune", "chains", "target_accept")},
            cores=sampler.cores or min(sampler.chains, loky.cpu_count()),
            initvals=start,
            init=init,
            nuts_sampler="pymc",
            random_seed=int(rng.integers(2**31)),
            var_names=[
                v.name
                for v in model.unobserved_RVs
                if v.name not in (problem.rule.anchor, "p_select")
            ],
            compute_convergence_checks=False,
            progressbar=is_watched(),
            quiet=not is_watched(),
        )
    groups = groups_of(sampled)
    draws = groups["posterior"]
    zero = 0 * draws["theta"]
    columns = (
        draws["theta"],
        draws["tau"],
        draws.get("beta", zero + SIDES[direction]),
        draws.get("p_implied", zero + p),
    )
    points = np.stack(columns, axis=-1)
    if problem.moderators:
        points = np.concatenate([points, draws["coefficients"]], axis=-1)
    full = complete(problem, points, rng)
    full["posterior"] = draws.assign(full["posterior"])
    described = {v.name: str_for_dist(v) for v in model.free_RVs if v.name != "logit_p_offset"}
    facts = {"p": p, "direction": direction, "finding": maximiser.finding, "priors": described}
    label(full["posterior"], problem, **facts, **options)
    return make_idata({**full, "sample_stats": groups["sample_stats"]})
