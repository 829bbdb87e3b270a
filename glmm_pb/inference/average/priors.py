"""A mixture's priors, as functions of arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from glmm_pb.problem.bias.ensembles import Mixture
from glmm_pb.problem.bias.priors import Prior, coefficient_factor
from glmm_pb.problem.pose import reach_of
from glmm_pb.support.arrays import Array


def _normal(x: Array, mu: float, sigma: float) -> Array:
    return np.asarray(-0.5 * ((x - mu) / sigma) ** 2 - np.log(sigma * np.sqrt(2 * np.pi)))


def _student(x: Array, nu: float, mu: float, sigma: float) -> Array:
    scale = special.betaln(0.5, 0.5 * nu) + np.log(sigma * np.sqrt(nu))
    return np.asarray(-0.5 * (nu + 1) * np.log1p(((x - mu) / sigma) ** 2 / nu) - scale)


def _inverse_gamma(x: Array, alpha: float, beta: float) -> Array:
    return np.asarray(alpha * np.log(beta / x) - np.log(x) - beta / x - special.gammaln(alpha))


def _beta(x: Array, alpha: float, beta: float) -> Array:
    logs = special.xlogy(alpha - 1, x) + special.xlog1py(beta - 1, -x)
    return np.asarray(logs - special.betaln(alpha, beta))


# Each family's log-density, and its support. scipy.stats takes longer to import than the answer.
_FAMILIES: Mapping[str, tuple[Callable[..., Array], float, float]] = {
    "Normal": (_normal, -np.inf, np.inf),
    "StudentT": (_student, -np.inf, np.inf),
    "HalfNormal": (lambda x, sigma: _normal(x, 0.0, sigma) + np.log(2), 0.0, np.inf),
    "InverseGamma": (_inverse_gamma, 0.0, np.inf),
    "Beta": (_beta, 0.0, 1.0),
}
# A slope or a share is tabulated at these logs or logits, as fractions of its range.
_LOGS = np.linspace(-16.0, 16.0, 3201)


@dataclass(frozen=True)
class PriorDensity:
    """A log-density, and the range outside which it is 0 or the kernels do not reach."""

    log_density: Callable[[Array], Array]
    low: float
    high: float

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """Values of a parameter with a lower bound, and the prior's mass below each."""
        rise = (
            np.exp(_LOGS) if self.high == np.inf else special.expit(_LOGS) * (self.high - self.low)
        )
        edges = self.low + rise
        logs = self.log_density(0.5 * (edges[1:] + edges[:-1]))
        mass = np.append(0.0, np.cumsum(np.exp(logs - logs.max()) * np.diff(edges)))
        return edges, mass / mass[-1]

    def quantile(self, share: Any) -> Any:
        """Return the value below which a share of a slope's prior, or of p's, lies."""
        edges, mass = self._table
        return np.interp(share, mass, edges)

    def mass_above(self, value: float) -> float:
        """Return the share of such a prior that lies above a value."""
        return 1.0 - float(np.interp(value, *self._table))


def _of_family(prior: Prior, x: Array) -> Array:
    return _FAMILIES[prior.family][0](x, **prior.parameters)


def _of_function(function: Callable[[Array], Array], x: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(function(x.ravel())).reshape(x.shape)


def _in_turn(factor: Array, x: Array) -> Array:
    """Return the log-density of each of some normal coefficients, given those before it."""
    return _normal(x @ np.linalg.inv(factor).T, 0.0, 1.0) - np.log(np.diag(factor))


def _declared(prior: Prior) -> PriorDensity:
    return PriorDensity(partial(_of_family, prior), *_FAMILIES[prior.family][1:])


def _compiled(mixture: Mixture, name: str) -> PriorDensity:
    """Return a user's prior, as the PyMC mixture has it."""
    # These are slow to import, and our own priors need none of them.
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from pytensor.compile.mode import Mode

    from glmm_pb.model.priors import add_prior, support_of

    side = -1 if mixture.direction == "negative" else 1
    with pm.Model(model=None) as model:
        # A coefficient's prior has no bounds to check, as theta's has none.
        key = "theta" if name == "coefficients" else name
        add_prior(key, mixture.problem, {key: mixture.priors[name]}, side)
    (variable,) = model.free_RVs
    sign = side if variable.name == "beta" else 1
    values = pt.dvector()
    density = pm.logp(variable, sign * values, warn_rvs=False)
    function = pytensor.function([values], density, mode=Mode("py", "fast_compile"))

    low, high = sorted(sign * end for end in support_of(variable))
    # The ends were found at a finite distance along the prior's transform.
    low, high = (
        0.0 if abs(x) < 1e-300 else x * np.inf if abs(x) > 1e300 else x for x in (low, high)
    )
    return PriorDensity(partial(_of_function, function), low, high)


def density_of(mixture: Mixture, name: str) -> PriorDensity:
    """Return the prior of one parameter. That of beta is on its size."""
    if name == "coefficients" and name not in mixture.priors:
        factor = coefficient_factor(mixture.problem)
        return PriorDensity(partial(_in_turn, factor), -np.inf, np.inf)
    prior = mixture.priors[name]
    found = _declared(prior) if isinstance(prior, Prior) else _compiled(mixture, name)
    if mixture.problem.is_normal or name not in ("theta", "tau"):
        return found
    low, high = reach_of(mixture.problem)[name == "tau"]
    return replace(found, low=max(found.low, low), high=min(found.high, high))
