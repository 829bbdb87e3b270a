"""A flat-prior model's own log-density, compiled once and evaluated at many points in a call."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.compile.mode import Mode
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.rewriting.db import RewriteDatabaseQuery

from glmm_pb.design import Array
from glmm_pb.model.selection import write_model
from glmm_pb.problem import Problem
from glmm_pb.progress import tick

# The kernels do the work, so Python is linker enough, and it compiles in a fraction of a second.
_MODE = Mode("py", RewriteDatabaseQuery(include=["fast_compile", "canonicalize"]))
# Studies times points in one call, which bounds the memory of the outcome tables.
_BATCH = 2000


class Density:
    """A model's log-density, its gradient and other named variables, for rows of values."""

    def __init__(
        self,
        model: pm.Model,
        data: Sequence[str],
        parameters: Sequence[str],
        settings: Sequence[str] = (),
        extras: Sequence[str] = (),
    ) -> None:
        model = remove_value_transforms(model)
        free = [model.rvs_to_values[model[name]] for name in parameters]
        others = model.replace_rvs_by_values([model[name] for name in extras])
        logp = model.logp(jacobian=False)
        inputs = {model[name]: model[name].type() for name in [*data, *settings]}
        logp, *others = graph_replace([logp, *others], inputs, strict=False)
        scalars = [*free, *(inputs[model[name]] for name in settings)]
        columns = [pt.dvector() for _ in scalars]
        outputs = [logp, *pytensor.grad(logp, free), *others]
        outputs = vectorize_graph(outputs, dict(zip(scalars, columns, strict=True)))
        arguments = [*(inputs[model[name]] for name in data), *columns]
        self._function = pytensor.function(arguments, outputs, mode=_MODE, trust_input=True)
        self._types = [argument.dtype for argument in arguments[: len(data)]]
        # A compiled function keeps its working memory, so threads must take turns.
        self._lock = threading.Lock()

    def __call__(self, data: Sequence[Any], points: Array) -> Array:
        """Return one row (logp, gradient, extras) for each row (parameters, settings)."""
        data = [np.asarray(x, dtype) for x, dtype in zip(data, self._types, strict=True)]
        size = max(12, _BATCH // len(data[0]) // 12 * 12)
        parts = []
        for start in range(0, len(points), size):
            # A trial point may lie where the density is 0, which the optimiser handles.
            with self._lock, np.errstate(all="ignore"):
                parts.append(np.array(self._function(*data, *points[start : start + size].T)).T)
            tick(len(parts[-1]))
        return np.concatenate(parts)


_COMPILED: dict[tuple[bool, bool], Density] = {}
_COMPILING = threading.Lock()


def _density(problem: Problem, selected: bool) -> Density:
    key = problem.is_normal, selected
    names = (["theta", "tau", "beta"], ["p"], ["alpha"]) if selected else (["theta", "tau"],)
    with _COMPILING:
        if key not in _COMPILED:
            model = write_model(problem, 0.5 if selected else 1.0, 0, "flat", 0.0)
            _COMPILED[key] = Density(model, ["design", "y_data"], *names)
    return _COMPILED[key]


def evaluate(problem: Problem, points: Array) -> Array:
    """Return rows (loglik, its slopes in theta, tau and beta, alpha) for rows (theta, tau, beta, p).

    Either every p is 1 or none is.
    """
    data = problem.design, problem.observed
    if points[0, 3] < 1:
        return _density(problem, True)(data, points)
    out = np.tile([0.0, 0.0, 0.0, 0.0, np.nan], (len(points), 1))
    out[:, :3] = _density(problem, False)(data, points[:, :2])
    return out
