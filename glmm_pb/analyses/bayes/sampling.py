"""`sample`."""

from collections.abc import Iterable, Sequence
from typing import Any

from glmm_pb.analyses.bayes.posterior import Posterior, PosteriorCurve
from glmm_pb.data.read import Source
from glmm_pb.inference.bayes.nuts import run_nuts
from glmm_pb.inference.search.maxima import Maximiser
from glmm_pb.model.priors import Priors
from glmm_pb.problem.bias.priors import expanded
from glmm_pb.problem.extras import Sampler
from glmm_pb.problem.options import ALL, Options, is_grid
from glmm_pb.problem.pose import Problem, pose, refuse_two_modes
from glmm_pb.support.errors import InputError, warn
from glmm_pb.support.system.progress import progress


def sample(
    studies: Source,
    *,
    p: float | Iterable[float] = ALL,
    unpublished: float | Iterable[float] | None = None,
    model: str | None = None,
    measure: str | None = None,
    rule: str = "probit",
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
    moderators: str | None = None,
    exempt: str | Sequence[str] | None = None,
    exempt_from: float | None = None,
    common: bool = False,
    nuts_sampler: str = "pymc",
) -> Any:
    """Draw from the posterior with NUTS, at one p or along a grid.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    p : float or sequence of float
        The share published.
    unpublished : float or sequence of float, optional
        The number of unpublished studies, in place of `p`.
    model, measure, rule, direction, null, priors, p_tolerance, selection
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
    moderators, exempt, exempt_from, common
        As for `build_model`.
    nuts_sampler : {"pymc", "nutpie"}
        Passed to `pm.sample`. The second must be installed. PyMC's samplers on JAX cannot run the
        Ops.

    Returns
    -------
    Posterior or PosteriorCurve
        The second if `p` or `unpublished` is a sequence.

    Raises
    ------
    InputError
        If the data or an option cannot be used.

    Warns
    -----
    AnalysisWarning
        If the diagnostics say not to trust a run.
    """
    options = Options.among(locals())
    sampler = Sampler.among(locals())
    if isinstance(priors, str) and priors == "flat":
        raise InputError(
            f"priors = {priors!r} cannot be sampled: flat priors need not give a proper posterior. "
            "Give a dict of proper priors, or use fit()."
        )
    curve = posteriors_of(pose(studies, options), priors, sampler)
    return curve if is_grid(p) or is_grid(unpublished) else curve.posteriors[0]


def posteriors_of(problem: Problem, priors: Priors, sampler: Sampler) -> PosteriorCurve:
    """Sample at each p of the problem's grid."""
    refuse_two_modes(problem)
    priors = expanded(problem, priors)
    with progress("Choosing the direction"):
        maximiser = Maximiser(problem)
    posteriors = []
    for p in problem.grid:
        posteriors.append(Posterior(run_nuts(maximiser, p, priors, sampler)))
        if doubts := posteriors[-1].problems:
            warn(f"Do not trust the run at p = {p:g}: {'; '.join(doubts)}.")
    return PosteriorCurve(tuple(posteriors))
