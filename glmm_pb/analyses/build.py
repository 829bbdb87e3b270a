"""`build_model`."""

from collections.abc import Sequence
from typing import Any

from glmm_pb.data.read import Source
from glmm_pb.inference.search.maxima import Maximiser
from glmm_pb.model.paper import write_model
from glmm_pb.model.priors import Priors
from glmm_pb.problem.bias.priors import expanded
from glmm_pb.problem.effects import RandomEffects
from glmm_pb.problem.options import ALL, SIDES, Options
from glmm_pb.problem.pose import pose, refuse_two_modes
from glmm_pb.support.checks import check_number
from glmm_pb.support.progress import progress


def build_model(
    studies: Source,
    *,
    p: float = ALL,
    unpublished: float | None = None,
    model: str | None = None,
    measure: str | None = None,
    rule: str = "probit",
    direction: str = "auto",
    null: float | None = None,
    priors: Priors = None,
    p_tolerance: float = 0.01,
    selection: str = "exact",
    moderators: str | None = None,
    exempt: str | Sequence[str] | None = None,
    exempt_from: float | None = None,
    common: bool = False,
    random_effects: str | RandomEffects = "normal",
    cluster: str | None = None,
    correlation: float | None = None,
) -> Any:
    """Write the selection model in PyMC.

    Its variables are `theta`, `tau` and the observed `y`. Below p = 1 it also has `beta` and the
    Deterministics `alpha` and `p_select`. Unless `p_tolerance` is 0 it then has the free
    `logit_p_offset`, the Deterministic `p_implied` and the Potential `p_constraint`. The step
    rules have `omega` in place of `alpha`, and no `beta`.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    p, unpublished, model, measure, rule, direction, null, selection
        As for `fit`. direction="either" needs flat priors.
    priors : dict, "cochrane" or "flat", optional
        Replacements for the priors of "theta", "tau" or "beta", each made with ``.dist()``. A
        prior on positive values for "beta" is taken as one on its size. "flat" makes the
        log-density, without its Jacobian, the log-likelihood, with β at most 10 in size.
        "cochrane" is as for `adjust`.
    p_tolerance : float
        The standard deviation of the penalty on logit p. 0 fixes p exactly, as `fit` does. A large
        value says that p is only about this.
    moderators, exempt, exempt_from, common, random_effects, cluster, correlation
        As for `fit`. Moderators add the variable `coefficients`, and `common` fixes `tau` at 0.

    Returns
    -------
    pymc.Model

    Raises
    ------
    InputError
        If the data or an option cannot be used.

    Examples
    --------
    >>> import glmm_pb as pb
    >>> model = pb.build_model(pb.load_example("catheters"), p=0.7)
    >>> [variable.name for variable in model.potentials]
    ['p_constraint']
    """
    problem = pose(studies, Options.single(locals()))
    (p,) = problem.grid
    p_tolerance = check_number("p_tolerance", p_tolerance, 0)
    priors = expanded(problem, priors)
    if not (isinstance(priors, str) and problem.rule.slope):
        refuse_two_modes(problem)
    if p < 1 and (direction == "auto" or not problem.rule.sided):
        with progress("Choosing the direction"):
            direction = Maximiser(problem).direction
    return write_model(problem, p, SIDES.get(direction, 0), priors, p_tolerance)
