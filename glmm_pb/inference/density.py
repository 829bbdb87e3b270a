"""A flat-prior model's own log-density, compiled once and evaluated at many points in a call."""

import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import local_remove_check_parameter
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.compile.mode import Mode
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.db import RewriteDatabaseQuery

from glmm_pb.inference.layout import COEFFICIENTS, SHAPE, TAU, THETA, P
from glmm_pb.kernels.design import WIDTH
from glmm_pb.kernels.table import RESERVED_ROWS
from glmm_pb.model.paper import write_model
from glmm_pb.problem.pose import Problem
from glmm_pb.support.arrays import Array
from glmm_pb.support.progress import tick

# The kernels do the work, so Python is linker enough, and it compiles in a fraction of a second.
_MODE = Mode("py", RewriteDatabaseQuery(include=["fast_compile", "canonicalize"]))
# Rows of the outcome tables in one call, which bounds their memory, and about the most for a study.
_BATCH = 600_000
_MOST_ROWS = 300


def _unchecked(outputs: Any) -> Any:
    graph = FunctionGraph(outputs=outputs, clone=False)
    in2out(local_remove_check_parameter).rewrite(graph)
    return list(graph.outputs)


class Density:
    """Evaluation from a model's graph, for rows of parameters followed by settings.

    A vector parameter takes a column for each value, and `lengths` gives their number.
    `data` and `settings` name the model's `pm.Data`; a setting is a scalar that may differ by row.
    The result's columns are the log-density and its gradient, then the variable `anchor` if there
    is one, and then its gradient too if it `is_bounded`.

    PyMC's checks of parameters are left out, as under ``check_bounds=False``. A search can then
    cross a bound smoothly, and it is for the caller to see that it ends inside.
    """

    def __init__(
        self,
        model: pm.Model,
        data: Sequence[str],
        parameters: Sequence[str],
        settings: Sequence[str] = (),
        *,
        anchor: str | None = None,
        is_bounded: bool = False,
        lengths: Mapping[str, int] | None = None,
    ) -> None:
        model = remove_value_transforms(model)
        free = [model.rvs_to_values[model[name]] for name in parameters]
        others = model.replace_rvs_by_values([model[anchor]] if anchor else [])
        logp = model.logp(jacobian=False)
        inputs = {model[name]: model[name].type() for name in [*data, *settings]}
        logp, *others = _unchecked(graph_replace([logp, *others], inputs, strict=False))
        scalars = [*free, *(inputs[model[name]] for name in settings)]
        columns = [pt.tensor(dtype="float64", shape=(None, *x.type.shape)) for x in scalars]
        self._columns: list[int | slice] = []
        start = 0
        for name in [*parameters, *settings]:
            length = (lengths or {}).get(name)
            self._columns.append(slice(start, start + length) if length else start)
            start += length or 1
        outputs = [logp, *pytensor.grad(logp, free), *others]
        if others and is_bounded:
            outputs += pytensor.grad(others[0], free)
        outputs = vectorize_graph(outputs, dict(zip(scalars, columns, strict=True)))
        arguments = [*(inputs[model[name]] for name in data), *columns]
        self._function = pytensor.function(arguments, outputs, mode=_MODE, trust_input=True)
        self._types = [argument.dtype for argument in arguments[: len(data)]]
        # A compiled function keeps its working memory, so a user's threads must take turns.
        self._busy = threading.Lock()

    def __call__(self, data: Sequence[Any], points: Array) -> Array:
        """Return one row of results for each point. The first of the data is the design."""
        data = [np.asarray(x, dtype) for x, dtype in zip(data, self._types, strict=True)]
        outcomes = np.minimum(data[0][:, WIDTH] + 1, _MOST_ROWS).sum()
        rows = max(outcomes, RESERVED_ROWS * len(data[0]))
        # A multiple of 12 never splits a stencil, whose points share work.
        size = max(4, int(_BATCH / rows) // 12 * 12)
        results = []
        for start in range(0, len(points), size):
            part = points[start : start + size]
            # A trial point may lie where the density is 0, which the optimiser handles.
            with self._busy, np.errstate(all="ignore"):
                outputs = self._function(*data, *(part[:, k] for k in self._columns))
                results.append(np.column_stack(outputs))
            tick(len(part))
        return np.concatenate(results)


_COMPILED: dict[Hashable, Density] = {}
_COMPILING = threading.Lock()


def compiled(kind: Hashable, build: Callable[[], Density]) -> Density:
    """Return the density for this kind of model, building it if it is the first."""
    with _COMPILING:
        if kind not in _COMPILED:
            _COMPILED[kind] = build()
        return _COMPILED[kind]


def from_model(problem: Problem, points: Array) -> tuple[Array, list[int]]:
    """Return the density's results, and the columns of the points that it has derivatives for."""
    rule = problem.rule
    selected = bool(points[0, P] < 1)
    count = len(problem.moderators)
    data = {"design": problem.design, "y_data": problem.observed}
    parameters = {"theta": [THETA], "tau": [TAU]}
    settings = {}
    if count:
        data["moderators"] = problem.moderators.matrix
        parameters["coefficients"] = list(range(points.shape[1])[COEFFICIENTS])
    if selected and rule.slope:
        parameters[rule.slope] = [SHAPE]
    if selected:
        settings = {"p": P} if rule.slope else {"side": SHAPE, "p": P}

    def build() -> Density:
        # A common effect is this same density, at tau = 0.
        general = replace(problem, options=replace(problem.options, common=False))
        return Density(
            write_model(general, 0.5 if selected else 1.0, 0, "flat", 0.0),
            list(data),
            list(parameters),
            list(settings),
            anchor=rule.anchor if selected else None,
            is_bounded=not rule.slope,
            lengths={"coefficients": count},
        )

    kind = problem.observed.dtype, rule.exact_rule if selected else None, count, problem.effects
    free = [k for columns in parameters.values() for k in columns]
    return compiled(kind, build)(list(data.values()), points[:, [*free, *settings.values()]]), free
