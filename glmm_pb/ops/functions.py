"""The terms of the likelihood, as symbolic functions."""

from typing import Any

import pytensor.tensor as pt

from glmm_pb.data.read import Source
from glmm_pb.design import Array
from glmm_pb.errors import InputError
from glmm_pb.kernels import observed, selection
from glmm_pb.ops.base import OutcomeOp, Table, TableOp
from glmm_pb.problem import pose


class _LogMarginal(OutcomeOp):
    kernel = observed.log_marginal


class _LogSelection(OutcomeOp):
    kernel = observed.log_selection


class _LogProbitMarginal(OutcomeOp):
    kernel = observed.log_probit_marginal


class _PSelect(TableOp):
    kernel = selection.p_select


class _SolveAlpha(TableOp):
    kernel = selection.solve_alpha
    pooled = True


def _inputs(design: Any, *parameters: Any) -> list[Any]:
    design = pt.as_tensor(design)
    if design.ndim != 2:
        raise InputError("The first argument must be the design matrix from ops.prepare.")
    # PyTensor would store 0.5 as float32, and a gradient would inherit that.
    return [design, *(pt.atleast_1d(pt.cast(x, "float64")) for x in parameters)]


def prepare(
    studies: Source,
    *,
    model: str | None = None,
    null: float | None = None,
    selection: str = "exact",
) -> tuple[Array, Array]:
    """Encode studies for the Ops.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    model, null, selection
        As for `glmm_pb.fit`.

    Returns
    -------
    design : ndarray
        One row for each study. Rows may be selected; the columns are private.
    y : ndarray
        The outcomes: integer counts, or estimates for model "nn".
    """
    problem = pose(studies, model, null, selection)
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
    return _LogMarginal()(*_inputs(design, y, theta, tau))[0]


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
    return _LogSelection()(*_inputs(design, y, alpha, beta))[0]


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
    design, *parameters = _inputs(design, theta, tau, alpha, beta)
    return _PSelect()(design, *Table()(design, *parameters[:2]), *parameters)[0]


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
    design, *parameters = _inputs(design, theta, tau, beta, p)
    if not parameters[-1].broadcastable[-1]:
        raise InputError("p is the share published among all the studies. Give one value.")
    return _SolveAlpha()(design, *Table()(design, *parameters[:2]), *parameters)[0].squeeze(-1)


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
    return _LogProbitMarginal()(*_inputs(design, y, theta, tau, a, b))[0]
