"""The terms of the step rules, as symbolic functions."""

from typing import Any

from glmm_pb.ops.selection import chance_by_size, solve_anchor
from glmm_pb.problem.bias.ways import RULES
from glmm_pb.support.errors import InputError


def check_side(side: Any) -> float:
    """Return the side on which a study is significant."""
    if isinstance(side, bool) or side not in (-1, 0, 1):
        raise InputError(f"side = {side!r} is not known. Give -1 or 1, or 0 for both sides.")
    return float(side)


def p_significant(design: Any, theta: Any, tau: Any, *, side: int) -> Any:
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

    Returns
    -------
    TensorVariable
        One value for each study.
    """
    return chance_by_size(RULES["step"], design, theta, tau, 0.0, check_side(side))


def solve_omega(design: Any, theta: Any, tau: Any, p: Any, *, side: int) -> Any:
    """Return the chance of publishing a study that is not significant, given the share p.

    Parameters
    ----------
    design, theta, tau, side
        As for `p_significant`.
    p : tensor_like
        A scalar between 0 and 1, both excluded.

    Returns
    -------
    TensorVariable
        The scalar ω for which mean(1 / P(select | size)) = 1 / p. Where none exists it is negative
        or NaN, and `published` then has a log-density of -inf.
    """
    return solve_anchor(RULES["step"], design, theta, tau, check_side(side), p)
