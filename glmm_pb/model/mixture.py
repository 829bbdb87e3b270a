"""The averaged models: an ensemble's ways as one mixture, and trials that withheld a result."""

from collections import Counter
from collections.abc import Iterable
from functools import reduce
from operator import and_
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.rewriting.basic import register_useless

from glmm_pb.kernels import design as d
from glmm_pb.model.any_way import Selecting
from glmm_pb.model.constraint import logit_gap
from glmm_pb.model.kernel_ops import Draw, Op
from glmm_pb.model.paper import Published, add_data, add_effects, log_outcome, log_sum
from glmm_pb.model.priors import add_prior
from glmm_pb.problem.bias.ensembles import QUANTILES, UNTIE, UNUSED, Component, Mixture, Withholding
from glmm_pb.problem.bias.ways import Selection
from glmm_pb.problem.options import SIDES
from glmm_pb.studies.studies import unique_labels

# The standard deviation of the penalty on logit p, as in `build_model`.
_TOLERANCE = 0.01


class _IfDrawn(Op):
    """Its second input if the first is drawn at random, and otherwise its third.

    Prior and posterior predictive draws come from one graph, but a way that has been summed out
    must be drawn from its prior in the first and from its posterior in the second.
    """

    __props__ = ()

    def make_node(self, probe: Any, drawn: Any, given: Any) -> Apply:
        """Return a node, which is resolved when a function is compiled."""
        return Apply(self, [probe, drawn, given], [given.type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        """Resolve it now, if rewriting was switched off."""
        outputs[0][0] = inputs[_chosen(node)].copy()


def _chosen(node: Apply) -> int:
    ops = (variable.owner.op for variable in ancestors(node.inputs[:1]) if variable.owner)
    return 1 if any(isinstance(op, RNGConsumerOp) for op in ops) else 2


@register_useless
@node_rewriter([_IfDrawn])
def _resolve_if_drawn(fgraph: Any, node: Apply) -> list[Any]:
    return [node.inputs[_chosen(node)]]


class _Point(NamedTuple):
    """The observed variable's parameters. The last four have a value for each component."""

    design: Any
    mean: Any
    tau: Any
    anchors: Any
    slopes: Any
    log_priors: Any
    # The chances with which a new review takes each component.
    weights: Any


def _selecting(
    mixture: Mixture, component: Component, design: Any, mean: Any, tau: Any, slope: Any
) -> Selecting:
    assert isinstance(component.way, Selection)
    centre = component.side * float(np.median(mixture.problem.t))
    effects = mean, tau, mixture.normals(component.way)
    return Selecting(component.way, component.side, design, *effects, slope, mixture.s0, centre)


def _means(mixture: Mixture, point: _Point) -> list[Any]:
    moves = [x.side * mixture.excess(x.way) for x in mixture.components]
    return [
        point.mean + point.slopes[k] * x if x.any() else point.mean for k, x in enumerate(moves)
    ]


def _terms(mixture: Mixture, y: Any, point: _Point) -> Any:
    """Return the log-likelihood [component, study]."""
    rows = []
    for k, (component, mean) in enumerate(
        zip(mixture.components, _means(mixture, point), strict=True)
    ):
        row = log_outcome(point.design, y, mean, point.tau, mixture.normals(component.way))
        if isinstance(component.way, Selection):
            way = _selecting(mixture, component, point.design, mean, point.tau, point.slopes[k])
            row += way.log_chance(y, point.anchors[k]) - pt.log(way.p_select(point.anchors[k]))
        rows.append(pt.switch(mixture.counted, mixture.weights * row, 0.0))
    return pt.stack(rows)


def _or_impossible(log_density: Any) -> Any:
    return pt.switch(pt.isnan(log_density), -np.inf, log_density)


def _given_the_rest(mixture: Mixture, y: Any, point: _Point) -> Any:
    """Return each study's log-density given the others, with which it shares the way."""
    terms = _terms(mixture, y, point)
    totals = point.log_priors + terms.sum(axis=1)
    own = log_sum(totals) - log_sum(totals[:, None] - terms)
    return _or_impossible(pt.switch(mixture.counted, own, UNTIE * point.mean))


def _random(mixture: Mixture, point: _Point, dtype: str) -> Any:
    """Return the outcomes of a new review, whose studies share one way."""
    components = mixture.components
    ways = [x.way if isinstance(x.way, Selection) else None for x in components]
    shapes = point.slopes * np.array([x.side if x.way.sided else 1 for x in components])
    means = pt.stack(pt.broadcast_arrays(mixture.s0, *_means(mixture, point))[1:])
    k = pm.Categorical.dist(point.weights)
    seed = pm.DiscreteUniform.dist(0, 2**52)
    given = means[k], point.tau, point.anchors[k], shapes[k], mixture.s0
    shaped = [np.array(mixture.normals(x.way)) for x in components]
    # Components of no weight give every way's true effects the same number.
    most = max(x.shape[1] for x in shaped)
    normals = pt.as_tensor(np.array([np.pad(x, ((0, 0), (0, most - x.shape[1]))) for x in shaped]))
    return Draw(ways)(seed, k, point.design, *given, *(normals[k, j] for j in range(3))).astype(
        dtype
    )


def _add_biases(mixture: Mixture) -> dict[str, Any]:
    """Add the ways' own parameters. Return p, and the size of each slope."""
    side = SIDES[mixture.direction] or 1
    used = {name for way in mixture.ways for name in way.parameters}
    names = [name for name in ("beta", "p", "slope") if name in used]
    return {x: abs(add_prior(x, mixture.problem, mixture.priors, side)) for x in names}


def component_names(mixture: Mixture) -> list[str]:
    """Return each component's way, with its side if the way has two."""
    sides = Counter(x.way for x in mixture.components)
    return [
        f"{x.way.name} ({x.side:+})" if sides[x.way] > 1 else x.way.name for x in mixture.components
    ]


def _all(conditions: Iterable[Any]) -> Any:
    return reduce(and_, conditions, pt.as_tensor(np.array(True)))


class _Anchor(NamedTuple):
    """A way's root, and what the model makes of it."""

    solved: Any
    exists: Any
    # The same where it exists. Elsewhere, the branch that is not taken must still have a gradient.
    usable: Any
    # In logits, from the p that is achieved to the one wanted. It is 0 unless the search fails.
    gap: Any


def _anchor(selecting: Selecting, p: Any) -> _Anchor:
    solved = selecting.anchor(p)
    exists = (solved > selecting.way.least) & ~pt.isinf(solved)
    usable = pt.switch(exists, solved, 0.5)
    gap = logit_gap(selecting.p_select(usable), p, selecting.design[:, d.WEIGHT])
    return _Anchor(solved, exists, usable, pt.switch(exists, gap, 0.0))


def _add_anchors(mixture: Mixture, design: Any, mean: Any, tau: Any) -> _Point:
    """Add the ways' parameters, each selection's anchor and the constraint on p."""
    given = _add_biases(mixture)
    in_use = {name: pt.neq(x, UNUSED[name]) for name, x in given.items()}
    values = {name: pt.switch(in_use[name], x, 0.5) for name, x in given.items()}
    zero = pt.constant(0.0, dtype="float64")
    anchors = []
    slopes = []
    log_priors = []
    for component in mixture.components:
        way = component.way
        slope = values[way.slope] if way.slope else zero + 1
        anchor = _Anchor(zero + np.nan, _all([]), zero, zero)
        if isinstance(way, Selection):
            # The Ops count every study, and those that are left out have a chance of 1.
            counted = np.average(mixture.counted, weights=mixture.problem.weights)
            share = 1 / (1 + counted * (1 / values["p"] - 1))
            anchor = _anchor(_selecting(mixture, component, design, mean, tau, slope), share)
        # A draw of `to_idata` shows its way by the parameters that it leaves unused.
        shown = [x if name in way.parameters else ~x for name, x in in_use.items()]
        possible = anchor.exists & (_all(in_use.values()) | _all(shown))
        anchors.append(anchor)
        slopes.append(slope)
        log_priors.append(pt.switch(possible, np.log(component.weight), -np.inf))
    each = _Anchor(*map(pt.stack, zip(*anchors, strict=True)))
    if "p" in given:
        pm.Deterministic("anchor", each.solved, dims="way")
        pm.Potential("p_constraint", -0.5 * pt.sum((each.gap / _TOLERANCE) ** 2))
    return _Point(design, mean, tau, each.usable, pt.stack(slopes), pt.stack(log_priors), None)


def write_mixture(mixture: Mixture) -> pm.Model:
    """Return the mixture. Which way holds is summed out, so that NUTS can sample the rest."""
    problem = mixture.problem
    coords = {"study": unique_labels(problem.studies), "way": component_names(mixture)}
    with pm.Model(coords=coords, model=None) as model:
        design = pm.Data("design", mixture.design, dims=("study", "design_column"))
        observed = pm.Data("y_data", problem.observed, dims="study")
        own = {x: prior for x, prior in mixture.priors.items() if x not in UNUSED}
        point = _add_anchors(mixture, design, *add_effects(problem, own, 1))
        totals = point.log_priors + _terms(mixture, observed, point).sum(axis=1)
        posterior = pm.Deterministic(
            "way_probability", pt.exp(totals - log_sum(totals)), dims="way"
        )
        # If no way can reach the p that was drawn, each is taken with an anchor of a half.
        prior = pt.exp(point.log_priors) + 1e-300
        point = point._replace(weights=_IfDrawn()(point.mean, prior / prior.sum(), posterior))
        pm.CustomDist(
            "y",
            *point,
            dist=lambda *given: _random(mixture, _Point(*given[:-1]), observed.dtype),
            logp=lambda y, *given: _given_the_rest(mixture, y, _Point(*given)),
            support_point=lambda rv, size, design, *_: design[:, d.LOW].astype(rv.dtype),
            observed=observed,
            dims="study",
        )
        # With this, the terms of y add up to the log-likelihood of all the studies together.
        rest = log_sum(totals) - _given_the_rest(mixture, observed, point).sum()
        pm.Potential("shared_way", _or_impossible(rest))
    return model


# Half the step in the level over which the slope of the share that reports is taken.
_STEP = 1e-3


def _reporting(
    model: Withholding, component: Component, effects: Any, beta: Any, level: Any
) -> Any:
    """Return the log chance of who reported, plus the log prior of the level, under one way."""
    reported, silent = model.counts
    weights = model.trial_weights
    way = component.way
    if not isinstance(way, Selection):
        return -(weights[:reported].sum() + 1) * pt.softplus(-level) - (silent + 1) * pt.softplus(
            level
        )
    free = model.sure_share == 0
    design = pt.as_tensor(model.design[free])
    theta, tau = effects
    shape = model.normals(way)
    selecting = Selecting(way, component.side, design, theta, tau, shape, beta, model.s0[free])
    # Alpha has to range further as beta grows, if the same shares are to be reached.
    stretch = pt.sqrt(1 + beta**2) / 1.7 if way.slope else 1.0

    def chances(at: Any) -> Any:
        each = selecting.p_select(way.anchor_at(stretch * at))
        stand_ins = each[reported:].reshape((silent, len(QUANTILES))).mean(axis=1)
        return pt.concatenate([each[:reported], stand_ins])

    outcomes = pt.as_tensor(model.problem.observed[free])
    shown = selecting.log_chance(outcomes, way.anchor_at(stretch * level))[:reported]
    shown = pt.sum(weights[:reported] * shown)
    hidden = pt.log(pt.maximum(1 - chances(level)[reported:], 1e-300)).sum()
    # The mean chance is uniform, so the level's density is that mean's slope.
    rise = weights * (chances(level + _STEP) - chances(level - _STEP))
    slope = rise.sum() / (2 * _STEP * weights.sum())
    return shown + hidden + pt.log(pt.maximum(slope, 1e-300))


def write_withheld(model: Withholding) -> pm.Model:
    """Return the model. Which way holds is summed out, so that NUTS can sample the rest."""
    problem = model.base.problem
    coords = {"study": unique_labels(problem.studies), "way": component_names(model)}
    with pm.Model(coords=coords, model=None) as written:
        design, y = add_data(problem)
        side = SIDES[model.direction] or 1
        own = {name: prior for name, prior in model.priors.items() if name != "beta"}
        effects = add_effects(model.problem, own, side)
        beta = abs(add_prior("beta", problem, model.priors, side))
        level = pm.Logistic("level", 0.0, 1.0)
        Published("y", design, *effects, random_effects=problem.effects, observed=y, dims="study")
        terms = pt.stack(
            [
                np.log(x.weight) + _reporting(model, x, effects, beta, level)
                for x in model.components
            ]
        )
        pm.Deterministic("way_probability", pt.exp(terms - log_sum(terms)), dims="way")
        # Each way has its own prior on the level, which takes the place of the logistic one.
        pm.Potential("reporting", log_sum(terms) + pt.softplus(level) + pt.softplus(-level))
    return written
