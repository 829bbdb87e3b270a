"""The terms that a selection rule adds to the likelihood, for any rule."""

from typing import Any

import pytensor.tensor as pt

from glmm_pb.ops.base import OutcomeOp, OutcomeTable, RootOp, TableOp
from glmm_pb.problem.bias.ways import Selection
from glmm_pb.support.errors import InputError


def tensors(design: Any, *parameters: Any) -> list[Any]:
    """Return the inputs of an Op."""
    design = pt.as_tensor(design)
    if design.ndim != 2:
        raise InputError("The first argument must be the design matrix from ops.prepare.")
    # PyTensor would store 0.5 as float32, and a gradient would inherit that.
    return [design, *(pt.atleast_1d(pt.cast(x, "float64")) for x in parameters)]


def log_chance(rule: Selection, design: Any, y: Any, anchor: Any, shape: Any) -> Any:
    """Return the log-probability that each study is published, given its outcome."""
    return OutcomeOp(str(rule.module), "log_selection")(*tensors(design, y, anchor, shape))[0]


def chance_by_size(
    rule: Selection, design: Any, theta: Any, tau: Any, anchor: Any, shape: Any
) -> Any:
    """Return P(select | size)."""
    design, *parameters = tensors(design, theta, tau, anchor, shape)
    table = OutcomeTable()(design, *parameters[:2])
    return TableOp(str(rule.module), "p_select")(design, *table, *parameters)[0]


def solve_anchor(rule: Selection, design: Any, theta: Any, tau: Any, shape: Any, p: Any) -> Any:
    """Return the anchor at which a share p of all studies is published."""
    design, *parameters = tensors(design, theta, tau, shape, p)
    if not parameters[-1].broadcastable[-1]:
        raise InputError("p is the share published among all the studies. Give one value.")
    table = OutcomeTable()(design, *parameters[:2])
    return RootOp(str(rule.module), "solve")(design, *table, *parameters)[0].squeeze(-1)
