"""NUTS on the model that `build_model` writes."""

from typing import Any

import loky
import numpy as np
import pymc as pm
from pymc.printing import str_for_dist

from glmm_pb.inference.bayes.draws import complete
from glmm_pb.inference.bayes.labels import label
from glmm_pb.inference.likelihood.maxima import Maximiser
from glmm_pb.model.priors import Priors
from glmm_pb.model.selection import write_model
from glmm_pb.problem.options import SIDES, Sampler
from glmm_pb.support.compat import groups_of, make_idata
from glmm_pb.support.progress import is_watched


def run_nuts(maximiser: Maximiser, p: float, priors: Priors, sampler: Sampler) -> Any:
    """Return ArviZ's container of the draws at one p."""
    options = sampler.deciding
    problem, direction = maximiser.problem, maximiser.direction
    model = write_model(problem, p, SIDES[direction], priors, options["p_tolerance"])
    # Seeded by p too, so that a point of a grid equals a run of its own.
    rng = np.random.default_rng([options["seed"], round(p * 1e9)])
    # PyMC starts at the prior's centre, which for a rare outcome can be a thousand errors away.
    start = {} if priors and "theta" in priors else {"theta": maximiser.surface.centre}
    sampled = pm.sample(
        model=model,
        **{name: options[name] for name in ("draws", "tune", "chains", "target_accept")},
        cores=sampler.cores or min(sampler.chains, loky.cpu_count()),
        initvals=start,
        nuts_sampler="pymc",
        random_seed=int(rng.integers(2**31)),
        var_names=[
            v.name for v in model.unobserved_RVs if v.name not in (problem.rule.anchor, "p_select")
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
        draws.get("beta", zero),
        draws.get("p_implied", zero + p),
    )
    full = complete(problem, np.stack(columns, axis=-1), rng)
    full["posterior"] = draws.assign(full["posterior"])
    described = {v.name: str_for_dist(v) for v in model.free_RVs if v.name != "logit_p_offset"}
    facts = {"p": p, "direction": direction, "finding": maximiser.finding, "priors": described}
    label(full["posterior"], problem, **facts, **options)
    return make_idata({**full, "sample_stats": groups["sample_stats"]})
