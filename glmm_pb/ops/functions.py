"""The terms of the likelihood, as symbolic functions."""

from collections.abc import Sequence
from typing import Any

from glmm_pb.data.read import Source
from glmm_pb.ops.base import OutcomeOp
from glmm_pb.ops.selection import chance_by_size, log_chance, solve_anchor, tensors
from glmm_pb.problem.bias.ways import RULES
from glmm_pb.problem.options import Options
from glmm_pb.problem.pose import pose
from glmm_pb.support.arrays import Array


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


def log_marginal(design: Any, y: Any, theta: Any, tau: Any) -> Any:
    """Return the log-probability of each outcome, with its true effect integrated out.

    Parameters
    ----------
    design, y : tensor_like
        From `prepare`.
    theta, tau : tensor_like
        The mean and standard deviation of the true effects.

    Returns
    -------
    TensorVariable
        log f(y), one value for each study.
    """
    return OutcomeOp("observed", "log_marginal")(*tensors(design, y, theta, tau))[0]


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


def p_select(design: Any, theta: Any, tau: Any, alpha: Any, beta: Any) -> Any:
    """Return the probability that a study of each size is published, whatever its outcome.

    Parameters
    ----------
    design : tensor_like
        From `prepare`.
    theta, tau : tensor_like
        The mean and standard deviation of the true effects.
    alpha, beta : tensor_like
        The intercept and slope of the selection function.

    Returns
    -------
    TensorVariable
        P(select | size), one value for each study.
    """
    return chance_by_size(RULES["probit"], design, theta, tau, alpha, beta)


def solve_alpha(design: Any, theta: Any, tau: Any, beta: Any, p: Any) -> Any:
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

    Returns
    -------
    TensorVariable
        The scalar α for which mean(1 / P(select | size)) = 1 / p.
    """
    return solve_anchor(RULES["probit"], design, theta, tau, beta, p)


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
    return OutcomeOp("observed", "log_probit_marginal")(*tensors(design, y, theta, tau, a, b))[0]
