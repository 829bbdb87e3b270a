"""`adjust`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from glmm_pb.analyses.answer import Answer
from glmm_pb.data.read import Source
from glmm_pb.problem.bias.ways import Way
from glmm_pb.problem.effects import RandomEffects
from glmm_pb.problem.extras import Sampler
from glmm_pb.problem.options import GRID, Options
from glmm_pb.problem.pose import Problem, pose, refuse_for_averaging
from glmm_pb.problem.registry import registered
from glmm_pb.support.errors import InputError


def adjust(
    studies: Source,
    *,
    p: float | Iterable[float] = GRID,
    unpublished: float | Iterable[float] | None = None,
    model: str | None = None,
    measure: str | None = None,
    direction: str = "auto",
    null: float | None = None,
    level: float = 0.95,
    priors: Mapping[str, Any] | str | None = None,
    selection: str = "exact",
    moderators: str | None = None,
    exempt: str | Sequence[str] | None = None,
    exempt_from: float | None = None,
    common: bool = False,
    random_effects: str | RandomEffects = "normal",
    cluster: str | None = None,
    correlation: float | None = None,
    ensemble: Mapping[Way, float] | str | None = None,
    desirable: bool | None = None,
    seed: int = 0,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float = 0.9,
    sizes: Iterable[float] | None = None,
) -> Answer:
    """Estimate the effect, adjusted for bias.

    The posterior is averaged over no bias, selective publication and small-study
    effects. It comes from a grid, so it needs no seed, unless there are moderators.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    p, unpublished : float or sequence of float
        The rows of `Answer.table`, as for `sensitivity`. They do not change the answer itself.
    model, measure, direction, null, level, exempt, exempt_from, common, cluster, correlation
        As for `fit`.
    random_effects : str or RandomEffects
        The shape of the true effects under every way that has none of its own.
    priors : dict or "cochrane", optional
        PyMC distributions in place of the priors of "theta", "tau", "p", "beta", "slope" or
        "coefficients". "cochrane" takes the first two from the Cochrane library, for an odds, risk
        or hazard ratio.
    selection
        Refused unless left alone. The sum over outcomes is always exact.
    moderators : str, optional
        As for `fit`. The answer is then for the average study, and comes from importance
        sampling, or from NUTS if too few of those draws count.
    ensemble : dict or str, optional
        Ways from `glmm_pb.ways`, with their prior weights. "normal" gives the answer of version
        0.4 and "selection" that of 0.2, "steps" leans on selection by significance, and text such
        as "none=2,probit=1" weighs the built-in ways.
    desirable : bool, optional
        Whether the events are good, as cures are, or bad, as deaths are. Bias is then taken to
        flatter the treatment more often than not. A Cochrane file may say so itself.
    seed, draws, tune, chains, cores, target_accept
        As for `sample`. They matter only with moderators, and `tune`, `cores` and
        `target_accept` only if NUTS runs.
    sizes : sequence of float, optional
        For each registered trial that gave no result, its subjects in both arms; for rates, its
        time. They join the studies' own `unreported` trials, and shape `Answer.unreported` alone.

    Returns
    -------
    Answer

    Raises
    ------
    InputError
        If the data or an option cannot be used.

    Examples
    --------
    >>> import glmm_pb as pb
    >>> round(pb.adjust(pb.load_example("catheters")).effect, 2)
    0.34
    """
    options = Options.among(locals())
    sampler = Sampler.among(locals())
    refuse_for_averaging(options)
    return adjusted(pose(studies, options), sampler, sizes)


def adjusted(problem: Problem, sampler: Sampler, sizes: Any = None) -> Answer:
    """Return the answer, by the route that suits the problem."""
    if sizes is not None and problem.scale.stand_ins is None:
        raise InputError(
            "sizes needs events or means in two arms. For one group's counts, use registry_fit."
        )
    return Answer.of(registered(problem, sizes), sampler).warned()
