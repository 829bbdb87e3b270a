"""PyTensor Ops for writing your own selection model in PyMC.

`prepare` turns studies into a design matrix. The other functions take that matrix and symbolic
parameters, each a scalar or a vector with one value per study, and have analytic gradients.
`glmm_pb.model.paper` has the equations.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from glmm_pb.data.read import Source
from glmm_pb.model.any_way import Selecting
from glmm_pb.model.constraint import add_constraint, constrain, variable_name
from glmm_pb.model.kernel_ops import LogProbitMarginal, tensors
from glmm_pb.model.paper import (
    Published,
    chance_by_size,
    check_side,
    log_chance,
    log_outcome,
    solve_anchor,
)
from glmm_pb.problem.bias.ways import RULES, Selection
from glmm_pb.problem.effects import RandomEffects, effects_of
from glmm_pb.problem.options import Options
from glmm_pb.problem.pose import pose
from glmm_pb.support.arrays import Array
from glmm_pb.support.errors import InputError

__all__ = [
    "Published",
    "constrain",
    "constrain_alpha",
    "constrain_level",
    "log_marginal",
    "log_probit_marginal",
    "log_published",
    "log_selection",
    "p_select",
    "p_significant",
    "prepare",
    "published",
    "solve_alpha",
    "solve_omega",
]


def prepare(
    studies: Source,
    *,
    model: str | None = None,
    measure: str | None = None,
    rule: str = "probit",
    null: float | None = None,
    selection: str = "exact",
    moderators: str | None = None,
    exempt: str | Sequence[str] | None = None,
    exempt_from: float | None = None,
    common: bool = False,
) -> tuple[Array, Array]:
    """Encode studies for the Ops.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    model, measure, rule, null, selection
        As for `glmm_pb.fit`. One design serves every rule.
    moderators, exempt, exempt_from, common
        Exempt studies are marked in the design. The other two are refused: give the Ops a theta
        for each study, or a tau of 0.

    Returns
    -------
    design : ndarray
        One row for each study. Rows may be selected; the columns are private.
    y : ndarray
        The outcomes: integer counts, or estimates for model "nn".
    """
    options = Options.among(locals())
    reason = "give the Ops a theta for each study, or a tau of 0."
    options.refuse("prepare", reason, ["moderators", "common"])
    problem = pose(studies, options)
    return problem.design, problem.observed


def log_marginal(
    design: Any, y: Any, theta: Any, tau: Any, *, random_effects: str | RandomEffects = "normal"
) -> Any:
    """Return the log-probability of each outcome, with its true effect integrated out.

    Parameters
    ----------
    design, y : tensor_like
        From `prepare`.
    theta, tau : tensor_like
        The mean and standard deviation of the true effects.
    random_effects : str or RandomEffects
        The shape of the true effects, as for `Published`. A latent effect with `tau` at 0 is no
        substitute, since nothing then selects on it.

    Returns
    -------
    TensorVariable
        log f(y), one value for each study.
    """
    return log_outcome(design, y, theta, tau, effects_of(random_effects).normals)


def log_selection(design: Any, y: Any, alpha: Any, beta: Any) -> Any:
    """Return the log-probability that each study is published, given its outcome.

    Parameters
    ----------
    design, y : tensor_like
        From `prepare`.
    alpha, beta : tensor_like
        The intercept and slope of the selection function.

    Returns
    -------
    TensorVariable
        log Φ(α + β t), one value for each study.
    """
    return log_chance(RULES["probit"], design, y, alpha, beta)


def p_select(
    design: Any,
    theta: Any,
    tau: Any,
    alpha: Any,
    beta: Any,
    *,
    random_effects: str | RandomEffects = "normal",
) -> Any:
    """Return the probability that a study of each size is published, whatever its outcome.

    Parameters
    ----------
    design : tensor_like
        From `prepare`.
    theta, tau : tensor_like
        The mean and standard deviation of the true effects.
    alpha, beta : tensor_like
        The intercept and slope of the selection function.
    random_effects : str or RandomEffects
        The shape of the true effects, as for `Published`. A latent effect with `tau` at 0 is no
        substitute, since nothing then selects on it.

    Returns
    -------
    TensorVariable
        P(select | size), one value for each study.
    """
    normals = effects_of(random_effects).normals
    return chance_by_size(RULES["probit"], design, theta, tau, normals, alpha, beta)


def solve_alpha(
    design: Any,
    theta: Any,
    tau: Any,
    beta: Any,
    p: Any,
    *,
    random_effects: str | RandomEffects = "normal",
) -> Any:
    """Return the intercept at which a share p of all studies is published.

    Parameters
    ----------
    design : tensor_like
        From `prepare`.
    theta, tau : tensor_like
        The mean and standard deviation of the true effects.
    beta : tensor_like
        The slope of the selection function.
    p : tensor_like
        A scalar between 0 and 1, both excluded.
    random_effects : str or RandomEffects
        The shape of the true effects, as for `Published`. A latent effect with `tau` at 0 is no
        substitute, since nothing then selects on it.

    Returns
    -------
    TensorVariable
        The scalar α for which mean(1 / P(select | size)) = 1 / p.
    """
    normals = effects_of(random_effects).normals
    return solve_anchor(RULES["probit"], design, theta, tau, normals, beta, p)


def log_probit_marginal(design: Any, y: Any, theta: Any, tau: Any, a: Any, b: Any) -> Any:
    """Return the log-probability of each count and of publication, in the Copas-Heckman model.

    Parameters
    ----------
    design, y : tensor_like
        From `prepare`, for a count model.
    theta, tau : tensor_like
        The mean and standard deviation of the true effects.
    a, b : tensor_like
        A study whose true effect is θ + τz is published with probability Φ(a + bz).

    Returns
    -------
    TensorVariable
        log ∫ P(y | θ + τz) Φ(a + bz) φ(z) dz, one value for each study.
    """
    return LogProbitMarginal()(*tensors(design, y, theta, tau, a, b))[0]


def p_significant(
    design: Any, theta: Any, tau: Any, *, side: int, random_effects: str | RandomEffects = "normal"
) -> Any:
    """Return the probability that a study of each size is significant.

    Under a step rule, P(select | size) is ω + (1 - ω) times this.

    Parameters
    ----------
    design : tensor_like
        From `prepare`.
    theta, tau : tensor_like
        The mean and standard deviation of the true effects.
    side : {-1, 1, 0}
        Whether a significant t is below -1.96, above 1.96, or either.
    random_effects : str or RandomEffects
        The shape of the true effects, as for `Published`. A latent effect with `tau` at 0 is no
        substitute, since nothing then selects on it.

    Returns
    -------
    TensorVariable
        One value for each study.
    """
    normals = effects_of(random_effects).normals
    return chance_by_size(RULES["step"], design, theta, tau, normals, 0.0, check_side(side))


def solve_omega(
    design: Any,
    theta: Any,
    tau: Any,
    p: Any,
    *,
    side: int,
    random_effects: str | RandomEffects = "normal",
) -> Any:
    """Return the chance of publishing a study that is not significant, given the share p.

    Parameters
    ----------
    design, theta, tau, side
        As for `p_significant`.
    p : tensor_like
        A scalar between 0 and 1, both excluded.
    random_effects : str or RandomEffects
        The shape of the true effects, as for `Published`. A latent effect with `tau` at 0 is no
        substitute, since nothing then selects on it.

    Returns
    -------
    TensorVariable
        The scalar ω for which mean(1 / P(select | size)) = 1 / p. Where none exists it is negative
        or NaN, and `published` then has a log-density of -inf.
    """
    normals = effects_of(random_effects).normals
    return solve_anchor(RULES["step"], design, theta, tau, normals, check_side(side), p)


def constrain_alpha(
    design: Any,
    theta: Any,
    tau: Any,
    beta: Any,
    p: Any,
    *,
    p_tolerance: float = 0.01,
    dims: str | None = None,
    name: str | None = None,
    random_effects: str | RandomEffects = "normal",
) -> Any:
    """Add the constraint on p to the current model, as `build_model` does under the probit rule.

    Parameters
    ----------
    design, theta, tau, beta, p : tensor_like
        As for `solve_alpha`.
    p_tolerance, dims, name
        As for `constrain`, which gives the same α more slowly.
    random_effects : str or RandomEffects
        The shape of the true effects, as for `Published`. A latent effect with `tau` at 0 is no
        substitute, since nothing then selects on it.

    Returns
    -------
    TensorVariable
        The Deterministic `alpha`. The model also gets `p_select` and, unless p is exact,
        `logit_p_offset`, `p_implied` and the Potential `p_constraint`.
    """
    return add_constraint(
        lambda share: solve_alpha(design, theta, tau, beta, share, random_effects=random_effects),
        lambda alpha: p_select(design, theta, tau, alpha, beta, random_effects=random_effects),
        p,
        anchor="alpha",
        p_tolerance=p_tolerance,
        dims=dims,
        name=name,
    )


def published(
    name: str,
    design: Any,
    theta: Any,
    tau: Any,
    alpha: Any = None,
    beta: Any = None,
    *,
    observed: Any,
    dims: str | None = None,
    omega: Any = None,
    side: int | None = None,
    random_effects: str | RandomEffects = "normal",
) -> Any:
    """Add the outcomes of the published studies to the current model, as `Published` does.

    Parameters
    ----------
    name : str
        The variable's name.
    design, theta, tau, alpha, beta, omega, side
        As for `Published`.
    observed : tensor_like
        The outcomes from `prepare`, whose type says whether they are counts.
    dims : str, optional
        The name of the studies' coordinate.
    random_effects : str or RandomEffects
        The shape of the true effects, as for `Published`. A latent effect with `tau` at 0 is no
        substitute, since nothing then selects on it.

    Returns
    -------
    TensorVariable
        The observed variable.
    """
    return Published(
        name,
        design,
        theta,
        tau,
        alpha,
        beta,
        omega=omega,
        side=side,
        random_effects=random_effects,
        observed=observed,
        dims=dims,
    )


def _checked(
    way: Any, design: Any, theta: Any, tau: Any, effects: Any, side: int, slope: Any, s0: Any
) -> Selecting:
    if not isinstance(way, Selection):
        raise InputError(f"{way!r} is no way of selection. Give one from glmm_pb.ways.")
    if isinstance(side, bool) or side not in (-1, 1):
        raise InputError(f"side = {side!r} is not known. Give -1 or 1.")
    if way.uses_precision and s0 is None:
        raise InputError(f"The way {way.name} takes each study's precision. Give s0.")
    precision = pt.as_tensor(np.full(1, np.nan) if s0 is None else s0)
    normals = effects_of(effects).normals
    return Selecting(
        way, side if way.sided else 0, tensors(design)[0], theta, tau, normals, slope, precision
    )


def log_published(
    way: Selection,
    design: Any,
    y: Any,
    theta: Any,
    tau: Any,
    level: Any,
    *,
    side: int,
    slope: Any = 1.0,
    s0: Any = None,
    random_effects: str | RandomEffects = "normal",
) -> Any:
    """Return the log-probability of each published outcome, under any way of selection.

    Parameters
    ----------
    way : Probit, Step, TwoSided or Custom
        From `glmm_pb.ways`.
    design, y : tensor_like
        From `prepare`.
    theta, tau : tensor_like
        The mean and standard deviation of the true effects.
    level : tensor_like
        From `constrain_level`. For a built-in way it is α or ω.
    side : {-1, 1}
        Whether a low or a high t is favoured.
    slope : tensor_like
        The size of β, for `Probit`.
    s0 : array_like, optional
        Each study's precision, for a function that takes it.
    random_effects : str or RandomEffects
        The shape of the true effects, as for `Published`. A latent effect with `tau` at 0 is no
        substitute, since nothing then selects on it.

    Returns
    -------
    TensorVariable
        log f(y) + log w(t) - log P(select | size), one value for each study.
    """
    selecting = _checked(way, design, theta, tau, random_effects, side, slope, s0)
    marginal = log_marginal(design, y, theta, tau, random_effects=random_effects)
    exists = level > way.least
    level = pt.switch(exists, level, 0.5)
    density = marginal + selecting.log_chance(y, level) - pt.log(selecting.p_select(level))
    return pt.switch(exists, density, -np.inf)


def constrain_level(
    way: Selection,
    design: Any,
    theta: Any,
    tau: Any,
    p: Any,
    *,
    side: int,
    slope: Any = 1.0,
    s0: Any = None,
    dims: str | None = None,
    name: str | None = None,
    random_effects: str | RandomEffects = "normal",
) -> Any:
    """Add the constraint on p to the current model, under any way of selection.

    Parameters
    ----------
    way, design, theta, tau, side, slope, s0
        As for `log_published`.
    p : tensor_like
        The share published, a scalar between 0 and 1.
    dims, name
        As for `constrain`.
    random_effects : str or RandomEffects
        The shape of the true effects, as for `Published`. A latent effect with `tau` at 0 is no
        substitute, since nothing then selects on it.

    Returns
    -------
    TensorVariable
        The Deterministic `level`, at which mean(1 / P(select | size)) = 1 / p. The model also gets
        `p_select`, and the Potential `p_constraint`, which is -inf where no level reaches p.
    """
    selecting = _checked(way, design, theta, tau, random_effects, side, slope, s0)
    level = add_constraint(
        selecting.anchor, selecting.p_select, p, anchor="level", p_tolerance=0, dims=dims, name=name
    )
    pm.Potential(variable_name("p_constraint", name), pt.switch(level > way.least, 0.0, -np.inf))
    return level
