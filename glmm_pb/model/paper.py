r"""The model of Hu, Zhou and Hattori (2024), from its equations to a `pm.Model`.

Study i has a size n_i, a count y_i with statistic t_i, and a true effect that is N(θ, τ²). N
studies were published, and are assumed to be a share p of all that were run.

====  =====================================================================  ==================
eq.                                                                          in this module
====  =====================================================================  ==================
 8    f(y | n) = ∫ P(y | η, n) φ((η − θ)/τ)/τ dη                             `log_outcome`
 9    P(select | n, y) = a(t) = Φ(α + βt)                                    `log_chance`
10    f(y | n, select) = a(t) f(y | n) / P(select | n)                       `Published`
11    1/p = (1/N) Σ_i 1/P(select | n_i)                                      `solve_anchor`
12    ℓ = Σ_i log f(y_i | n_i) + log a(t_i) − log P(select | n_i)            `write_model`
13    P(select | n) = Σ_j a(t_j) f(j | n)                                    `chance_by_size`
====  =====================================================================  ==================

These are the labels in the paper's source. Typeset, they are 9, 11 and 13 to 16. P(y | η, n) is
binomial there, and the design matrix can make it hypergeometric, Poisson or normal.

A step rule replaces equation 9: a(t) is 1 if t is significant, and otherwise ω. So the functions
take a rule's *anchor*, which is α or ω, and its *shape*, which is β or the significant side.

Two assumptions can be changed. If the true effects are a mixture of normals with weights w_k, then
f and P(select | n) are each Σ_k w_k times their value at that component's mean and SD. If rows come
in clusters, row i has a weight v_i in the sums of equations 11 and 12, and N is Σ v_i.

`fit` and `sensitivity` maximise this model's log-density, and `sample` runs NUTS on it. `adjust`
and ``bayes=True`` do not call it: they sum the same density on a grid, from tables of their own,
and tests hold the two equal.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _logprob
from pytensor.gradient import disconnected_grad
from pytensor.tensor.random.utils import normalize_size_param

from glmm_pb.kernels import design as d
from glmm_pb.kernels.design import Normals
from glmm_pb.model.constraint import add_constraint
from glmm_pb.model.kernel_ops import Draw, LogMarginal, LogSelection, PSelect, SolveAnchor, tensors
from glmm_pb.model.priors import Priors, add_coefficients, add_prior, check_priors
from glmm_pb.problem.bias.ways import RULES, Selection
from glmm_pb.problem.effects import RandomEffects, effects_of, is_symbolic
from glmm_pb.problem.pose import Problem
from glmm_pb.studies.studies import unique_labels
from glmm_pb.support.errors import InputError


def log_sum(logs: Any, axis: int = 0) -> Any:
    """Return the log of the sum along an axis."""
    # The floor keeps a sum of zeros at -inf, and not NaN.
    top = disconnected_grad(pt.maximum(logs.max(axis=axis, keepdims=True), np.float64(-1e300)))
    return (top + pt.log(pt.exp(logs - top).sum(axis=axis, keepdims=True))).squeeze(axis)


def _parts(normals: Normals) -> int:
    return int(pt.get_vector_length(normals.weights))


def _by_component(normals: Normals, theta: Any, tau: Any, *others: Any) -> list[Any]:
    """Return a kernel's parameters, with an axis for the components if there are several."""
    if _parts(normals) == 1:
        return [theta, tau, *others]
    theta, tau, *rest = (x[..., None, :] for x in (theta, tau, *others))
    return [theta + tau * normals.means[:, None], tau * normals.sds[:, None], *rest]


def log_outcome(design: Any, y: Any, theta: Any, tau: Any, normals: Normals) -> Any:
    """Return log f(y), in which the study's true effect is integrated out (eq. 8)."""
    design, *given = tensors(design, theta, tau, y)
    mean, sd, y = _by_component(normals, *given)
    each = LogMarginal(parts=_parts(normals))(design, y, mean, sd)[0]
    return each if _parts(normals) == 1 else log_sum(each + pt.log(normals.weights)[:, None], -2)


def log_chance(rule: Selection, design: Any, y: Any, anchor: Any, shape: Any) -> Any:
    """Return log a(t), the log-probability that each outcome is published (eq. 9)."""
    return LogSelection(rule.exact_rule)(*tensors(design, y, anchor, shape))[0]


def chance_by_size(
    rule: Selection, design: Any, theta: Any, tau: Any, normals: Normals, anchor: Any, shape: Any
) -> Any:
    """Return P(select | n), the mean of a(t) over every outcome of each study (eq. 13)."""
    design, *given = tensors(design, theta, tau, anchor, shape)
    each = PSelect(rule.exact_rule, _parts(normals)).on(design, *_by_component(normals, *given))[0]
    return each if _parts(normals) == 1 else (each * normals.weights[:, None]).sum(axis=-2)


def solve_anchor(
    rule: Selection, design: Any, theta: Any, tau: Any, normals: Normals, shape: Any, p: Any
) -> Any:
    """Return the anchor at which a share p of all studies is published (eq. 11)."""
    design, *given = tensors(design, theta, tau, shape, p)
    if not given[-1].broadcastable[-1]:
        raise InputError("p is the share published among all the studies. Give one value.")
    solve = SolveAnchor(rule.exact_rule, _parts(normals))
    weights = normals.weights[:, None] if solve.parts > 1 else normals.weights
    root = solve.on(design, *_by_component(normals, *given), weights)[0].squeeze(-1)
    return root.mean(axis=-1) if solve.parts > 1 else root


def log_density(
    rule: Selection | None,
    y: Any,
    design: Any,
    theta: Any,
    tau: Any,
    normals: Normals,
    anchor: Any,
    shape: Any,
) -> Any:
    """Return each study's term of the log-likelihood (eq. 10 and 12). A rule of None is p = 1."""
    density = log_outcome(design, y, theta, tau, normals)
    weight = design[:, d.WEIGHT]
    if rule is None:
        return weight * density
    p_select = chance_by_size(rule, design, theta, tau, normals, anchor, shape)
    density = weight * (density + log_chance(rule, design, y, anchor, shape) - pt.log(p_select))
    # Outside the kernels' domain there is no P(select).
    density = pt.switch(pt.isnan(density), -np.inf, density)
    if rule.least == -np.inf:
        return density
    return check_parameters(density, pt.ge(anchor, rule.least), msg=f"{rule.anchor} exists")


class PublishedRV(SymbolicRandomVariable):
    """The random variable behind `Published`. It has a subclass for each rule."""

    name = "published"
    extended_signature = "[rng],[size],(d),(),(),(),(),(k),(k),(k)->[rng],()"
    _print_name = ("Published", "\\operatorname{Published}")
    rule: ClassVar[Selection | None] = None

    @classmethod
    def rv_op(cls, design: Any, *given: Any, dtype: str, size: Any = None, rng: Any = None) -> Any:
        """Return the outcomes, given theta, tau, the anchor, the shape and the `Normals`."""
        rng = pytensor.shared(np.random.default_rng()) if rng is None else rng
        size = normalize_size_param(size)
        inputs = [rng, size, design, *(pt.cast(x, "float64") for x in given)]
        inner = [x.type() for x in inputs]
        own_rng, own_size, own_design, theta, *rest = inner[:-3]
        mean = pt.broadcast_arrays(theta, own_design[..., 0], *rest)[0]
        if not rv_size_is_none(size):
            mean = pt.broadcast_to(theta, [own_size[k] for k in range(size.type.shape[0])])
        next_rng, seed = pt.random.integers.make_node(own_rng, None, 0, 2**62).outputs
        outcomes = Draw([cls.rule])(seed, 0, own_design, mean, *rest, np.nan, *inner[-3:])
        return cls(inputs=inner, outputs=[next_rng, outcomes.astype(dtype)])(*inputs)

    def rebuild_rv(self, *args: Any, **kwargs: Any) -> Any:
        """Return it with other parameters or another size."""
        return self.rv_op(*args, dtype=self.inner_outputs[1].dtype, **kwargs)


class _ProbitRV(PublishedRV):
    rule = RULES["probit"]


class _StepRV(PublishedRV):
    rule = RULES["step"]


_VARIABLES = {kind.rule: kind for kind in (PublishedRV, *PublishedRV.__subclasses__())}


@_logprob.register(PublishedRV)
def _logp(op: PublishedRV, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    design, theta, tau, anchor, shape, *components = parameters
    # PyMC gives every parameter the outcomes' number of axes.
    design = design.squeeze(tuple(range(design.ndim - 2)))
    normals = Normals(*(x.squeeze(tuple(range(x.ndim - 1))) for x in components))
    return log_density(op.rule, values[0], design, theta, tau, normals, anchor, shape)


def check_side(side: Any) -> float:
    """Return the side on which a study is significant."""
    if isinstance(side, bool) or side not in (-1, 0, 1):
        raise InputError(f"side = {side!r} is not known. Give -1 or 1, or 0 for both sides.")
    return float(side)


def _dtype_of(design: Any) -> str:
    """Return the type of the outcomes, which are whole if the design is known to hold counts."""
    values = design.get_value() if hasattr(design, "get_value") else getattr(design, "data", None)
    return "float64" if values is None or values[:, d.SE].any() else "int64"


class Published(pm.Distribution):
    """The outcomes of published studies, as a PyMC distribution (eq. 10).

    Its log-density is log f(y) + log Φ(α + βt) − log P(select | size), with one term for each
    study. A random draw runs each study until it is published. It takes a name, and then the
    arguments of `dist`.

    Warnings
    --------
    Do not write another shape as a latent effect for each study, with `tau` at 0. That divides by
    P(select | effect), so nothing selects on the true effects and most of the adjustment is lost.

    Examples
    --------
    >>> import pymc as pm
    >>> import glmm_pb as pb
    >>> design, y = pb.ops.prepare(pb.load_example("catheters"))
    >>> published = pb.ops.Published.dist(design, -1.0, 0.6, -0.076248, -1.0)
    >>> round(float(pm.logp(published, y).sum().eval(mode="FAST_COMPILE")), 3)
    -25.797
    """

    rv_type = PublishedRV

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> Any:
        """Add it to the current model. Observed outcomes say whether they are counts."""
        if (observed := kwargs.get("observed")) is not None:
            is_whole = not pt.as_tensor(observed).dtype.startswith("float")
            kwargs.setdefault("dtype", "int64" if is_whole else "float64")
        return super().__new__(cls, name, *args, **kwargs)

    @classmethod
    def dist(
        cls,
        design: Any,
        theta: Any,
        tau: Any,
        alpha: Any = None,
        beta: Any = None,
        *,
        omega: Any = None,
        side: int | None = None,
        random_effects: str | RandomEffects = "normal",
        **kwargs: Any,
    ) -> Any:
        """Return the distribution outside a model, for `pm.logp` and `pm.draw`.

        Parameters
        ----------
        design : tensor_like
            From `prepare`.
        theta, tau : tensor_like
            The mean and standard deviation of the true effects.
        alpha, beta : tensor_like, optional
            The selection function. Leave both out if every study is published.
        omega, side : optional
            A step rule, as for `solve_omega`, in place of `alpha` and `beta`.
        random_effects : str or RandomEffects
            The shape of the true effects, whose numbers may be random variables. Give the same one
            to the constraint.

        Returns
        -------
        TensorVariable
        """
        if (alpha is None) != (beta is None):
            raise InputError("Give both alpha and beta, or neither if every study is published.")
        (design,) = tensors(design)
        kwargs.setdefault("dtype", _dtype_of(design))
        if omega is None and side is None:
            rule = None if alpha is None else RULES["probit"]
            selection: tuple[Any, Any] = (np.inf, 0.0) if alpha is None else (alpha, beta)
        elif omega is None or alpha is not None:
            raise InputError("A step rule takes omega and side, and neither alpha nor beta.")
        else:
            rule = RULES["step"]
            # The model that we write keeps its side as data.
            selection = omega, side if is_symbolic(side) else check_side(side)
        normals = effects_of(random_effects).normals
        return super().dist([design, theta, tau, *selection, *normals], rule=rule, **kwargs)

    @classmethod
    def rv_op(cls, *parameters: Any, rule: Selection | None, **kwargs: Any) -> Any:
        """Return the random variable of this rule."""
        return _VARIABLES[rule].rv_op(*parameters, **kwargs)


@_support_point.register(PublishedRV)
def _typical(op: PublishedRV, rv: Any, rng: Any, size: Any, design: Any, *_: Any) -> Any:
    return pt.broadcast_to(design[..., d.LOW], rv.shape).astype(rv.dtype)


def add_data(problem: Problem) -> tuple[Any, Any]:
    """Add the design and the outcomes to the current model."""
    design = pm.Data("design", problem.design, dims=("study", "design_column"))
    return design, pm.Data("y_data", problem.observed, dims="study")


def add_effects(problem: Problem, priors: Priors, side: int) -> tuple[Any, Any]:
    """Add the true effects' parameters. Return each study's mean, and tau."""
    unused = {"tau": problem.options.common, "coefficients": not problem.moderators}
    for name in priors if isinstance(priors, Mapping) else ():
        if unused.get(name):
            raise InputError(f"This model has no {name} to estimate. Leave its prior out.")
    mean = add_prior("theta", problem, priors, side)
    if problem.options.common:
        tau = pm.Deterministic("tau", pt.zeros_like(mean))
    else:
        tau = add_prior("tau", problem, priors, side)
    if problem.moderators:
        pm.modelcontext(None).add_coord("term", problem.moderators.terms)
        terms = pm.Data("moderators", problem.moderators.matrix, dims=("study", "term"))
        mean = mean + (terms * add_coefficients(problem, priors)).sum(axis=-1)
    return mean, tau


def write_model(
    problem: Problem, p: float, side: int, priors: Priors, p_tolerance: float
) -> pm.Model:
    """Return the selection model (eq. 12). `side` is the favoured t's sign, or 0 for either."""
    rule = problem.rule
    check_priors(priors)
    if isinstance(priors, Mapping) and "beta" in priors and rule.slope is None:
        raise InputError(f"rule = {rule.name!r} has no beta. Leave its prior out.")
    with pm.Model(coords={"study": unique_labels(problem.studies)}, model=None) as model:
        design, y = add_data(problem)
        theta, tau = add_effects(problem, priors, side)
        effects = theta, tau, problem.effects.normals
        given = {"random_effects": problem.effects, "observed": y, "dims": "study"}
        if p == 1:
            Published("y", design, theta, tau, **given)
            return model
        if rule.slope:
            shape = add_prior(rule.slope, problem, priors, side)
        else:
            shape = pm.Data("side", float(side))
        anchor = add_constraint(
            lambda share: solve_anchor(rule, design, *effects, shape, share),
            lambda anchor: chance_by_size(rule, design, *effects, anchor, shape),
            pm.Data("p", p),
            anchor=rule.anchor,
            p_tolerance=p_tolerance,
            dims="study",
            flat=isinstance(priors, str),
            weights=design[:, d.WEIGHT],
        )
        selection = {rule.anchor: anchor, rule.slope or "side": shape}
        Published("y", design, theta, tau, **selection, **given)
    return model
