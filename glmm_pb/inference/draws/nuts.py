"""NUTS on the model that `build_model` writes."""

import multiprocessing
from collections.abc import Collection, Mapping
from importlib.util import find_spec
from typing import Any

import arviz as az
import loky
import numba
import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pymc.printing import str_for_dist

from glmm_pb.inference.draws.files import posterior_attribute
from glmm_pb.inference.draws.groups import groups_of_points
from glmm_pb.inference.layout import COEFFICIENTS, TAU, THETA
from glmm_pb.inference.search.maxima import Maximiser
from glmm_pb.model.mixture import write_mixture
from glmm_pb.model.paper import write_model
from glmm_pb.model.priors import Priors
from glmm_pb.problem.bias.ensembles import Mixture
from glmm_pb.problem.extras import MIN_ESS, Sampler
from glmm_pb.problem.flags import FLAGS
from glmm_pb.problem.options import SIDES
from glmm_pb.problem.pose import Problem
from glmm_pb.support.errors import InputError
from glmm_pb.support.files import groups_of, make_idata
from glmm_pb.support.progress import is_watched
from glmm_pb.support.workers import script_hidden

MAX_RHAT = 1.01
MAX_DIVERGENT = 0.005


def _cores() -> int:
    # PyMC cannot start its processes from one of loky's, such as the page's workers.
    return 1 if multiprocessing.get_start_method(allow_none=True) == "loky" else loky.cpu_count()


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
                f"p = {p:g} cannot be sampled. At that share {FLAGS['no_omega'].meaning}. Give a "
                "higher p."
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


def nuts_on(
    model: pm.Model,
    sampler: Sampler,
    rng: np.random.Generator,
    start: Mapping[str, Any],
    init: str,
    dropped: Collection[str],
) -> dict[str, xr.Dataset]:
    """Return the groups that PyMC samples, without the Deterministics that are `dropped`."""
    options = sampler.deciding
    # PyTensor's numba backend, the default in PyMC 6, crashes if numba is switched off.
    backend = {"mode": "FAST_COMPILE"} if numba.config.DISABLE_JIT else {}
    if find_spec(sampler.nuts_sampler) is None:
        raise InputError(f"{sampler.nuts_sampler} is not installed. Install it, or leave it out.")
    # Under PyMC 5, nutpie takes a start only from the model.
    for name, value in start.items():
        model.set_initval(model[name], value)
    with script_hidden(), pytensor.config.change_flags(**backend):
        sampled = pm.sample(
            model=model,
            **{name: options[name] for name in ("draws", "tune", "chains", "target_accept")},
            cores=sampler.cores or min(sampler.chains, _cores()),
            # Every other sampler starts in its own way.
            init=init if sampler.nuts_sampler == "pymc" else "auto",
            nuts_sampler=sampler.nuts_sampler,
            random_seed=int(rng.integers(2**31)),
            var_names=[v.name for v in model.unobserved_RVs if v.name not in dropped],
            compute_convergence_checks=False,
            progressbar=is_watched(),
            quiet=not is_watched(),
        )
    return groups_of(sampled)


def diagnose(problem: Problem, draws: xr.Dataset, statistics: Any) -> dict[str, float]:
    """Return the diagnostics of a run."""
    names = {"theta", "tau", "beta", "coefficients"} - (
        {"tau"} if problem.options.common else set()
    )
    main = draws[[name for name in draws if name in names]]
    ess = {name: float(x.min()) for name, x in az.ess(main, method="bulk").data_vars.items()}
    several = draws.sizes["chain"] > 1
    rhats = [float(x.max()) for x in az.rhat(main).data_vars.values()] if several else [np.nan]
    return {
        "r_hat": float(np.max(rhats)),
        "ess_theta": ess["theta"],
        "ess_least": float(np.min(list(ess.values()))),
        "divergences": int(statistics["diverging"].sum()),
        "draws": draws["theta"].size,
    }


def untrusted(run: Mapping[str, float]) -> tuple[str, ...]:
    """Return the reasons not to trust a run with these diagnostics, each with its remedy."""
    found = []
    if np.isnan(run["r_hat"]):
        found.append("R-hat needs at least two chains that move")
    elif run["r_hat"] > MAX_RHAT:
        found.append(f"R-hat is {run['r_hat']:.3f}, over {MAX_RHAT}: tune and draw for longer")
    if not run["ess_theta"] >= MIN_ESS:
        found.append(f"theta has under {MIN_ESS} effective draws: draw more")
    if run["divergences"] >= MAX_DIVERGENT * run["draws"]:
        found.append(f"{run['divergences']} draws diverged: raise target_accept")
    return tuple(found)


def run_nuts(maximiser: Maximiser, p: float, priors: Priors, sampler: Sampler) -> Any:
    """Return ArviZ's container of the draws at one p."""
    options = sampler.deciding
    problem = maximiser.problem
    direction = maximiser.direction
    model = write_model(problem, p, SIDES[direction], priors, options["p_tolerance"])
    # Seeded by p too, so that a point of a grid equals a run of its own.
    rng = np.random.default_rng([options["seed"], round(p * 1e9)])
    dropped = problem.rule.anchor, "p_select"
    groups = nuts_on(model, sampler, rng, *_start(maximiser, p, priors), dropped)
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
    full = groups_of_points(problem, points.reshape(-1, points.shape[-1]), len(points), rng)
    full["posterior"] = draws.assign(full["posterior"])
    described = {v.name: str_for_dist(v) for v in model.free_RVs if v.name != "logit_p_offset"}
    facts = {"p": p, "direction": direction, "finding": maximiser.finding, "priors": described}
    full["posterior"].attrs |= posterior_attribute(problem, **facts, **options)
    return make_idata({**full, "sample_stats": groups["sample_stats"]})


def sample_mixture(
    mixture: Mixture, maximiser: Maximiser, sampler: Sampler
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the posterior and the sample statistics of NUTS on an ensemble's model."""
    priors = mixture.problem.options.priors
    surface = maximiser.surface
    start = {"theta": surface.centre, "coefficients": surface.rough[COEFFICIENTS]}
    start = {k: x for k, x in start.items() if not (isinstance(priors, Mapping) and k in priors)}
    rng = np.random.default_rng(sampler.seed)
    groups = nuts_on(write_mixture(mixture), sampler, rng, start, "adapt_diag", ["anchor"])
    return groups["posterior"], groups["sample_stats"]
