"""`sample`: NUTS on the model that `build_model` writes."""

from collections.abc import Iterable
from typing import Any

import loky
import numpy as np
import pymc as pm
from pymc.printing import str_for_dist

from glmm_pb.compat import groups_of, make_idata
from glmm_pb.data.read import Source
from glmm_pb.errors import InputError, warn
from glmm_pb.inference.draws import complete
from glmm_pb.inference.maxima import Maximiser
from glmm_pb.inference.posterior import Posterior, PosteriorCurve, label
from glmm_pb.model.priors import Priors
from glmm_pb.model.selection import write_model
from glmm_pb.options import SIDES, check_grid, check_level, check_sampler, is_grid, refuse_two_modes
from glmm_pb.problem import pose
from glmm_pb.progress import is_watched, progress


def _run(
    maximiser: Maximiser, p: float, priors: Priors, options: dict[str, Any], cores: int
) -> Posterior:
    problem, direction = maximiser.problem, maximiser.direction
    model = write_model(problem, p, SIDES[direction], priors, options["p_tolerance"])
    # Seeded by p too, so that a point of a grid equals a run of its own.
    rng = np.random.default_rng([options["seed"], round(p * 1e9)])
    # PyMC starts at the prior's centre, which for a rare outcome can be a thousand errors away.
    start = {} if priors and "theta" in priors else {"theta": maximiser.surface.centre}
    sampled = pm.sample(
        model=model,
        **{name: options[name] for name in ("draws", "tune", "chains", "target_accept")},
        cores=cores,
        initvals=start,
        nuts_sampler="pymc",
        random_seed=int(rng.integers(2**31)),
        var_names=[v.name for v in model.unobserved_RVs if v.name not in ("alpha", "p_select")],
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
    posterior = Posterior(make_idata({**full, "sample_stats": groups["sample_stats"]}))
    if posterior.problems:
        warn(f"Do not trust the run at p = {p:g}: {'; '.join(posterior.problems)}.")
    return posterior


def sample(
    studies: Source,
    *,
    p: float | Iterable[float] = 1.0,
    model: str | None = None,
    direction: str = "auto",
    null: float | None = None,
    priors: Priors = None,
    p_tolerance: float = 0.01,
    selection: str = "exact",
    level: float = 0.95,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float = 0.9,
    seed: int | None = None,
) -> Any:
    """Draw from the posterior with NUTS, at one p or along a grid.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    p : float or sequence of float
        The share published.
    model, direction, null, priors, p_tolerance, selection
        As for `build_model`. Flat priors and direction="either" are refused.
    level : float
        The probability inside the reported intervals.
    draws, tune, chains : int
        Each chain keeps `draws` after `tune` steps of tuning.
    cores : int, optional
        The number of processes. The default is one for each chain, as far as there are cores.
    target_accept : float
        Raise it towards 1 if draws diverge.
    seed : int, optional
        Makes the run reproducible. If it is left out, the summary prints the one that was used.

    Returns
    -------
    Posterior or PosteriorCurve
        The second if `p` is a sequence.

    Raises
    ------
    InputError
        If the data or an option cannot be used.

    Warns
    -----
    AnalysisWarning
        If the diagnostics say not to trust a run.
    """
    many, grid = is_grid(p), check_grid(p)
    options = check_sampler(draws, tune, chains, cores, target_accept, p_tolerance, seed)
    options["level"] = check_level(level)
    refuse_two_modes(direction, grid)
    if isinstance(priors, str):
        raise InputError(
            f"priors = {priors!r} cannot be sampled: flat priors need not give a proper posterior. "
            "Give a dict of proper priors, or use fit()."
        )
    problem = pose(studies, model, null, selection)
    with progress("Choosing the direction"):
        maximiser = Maximiser(problem, direction)
    cores = cores or min(chains, loky.cpu_count())
    posteriors = tuple(_run(maximiser, share, priors, options, cores) for share in grid)
    return PosteriorCurve(posteriors) if many else posteriors[0]
