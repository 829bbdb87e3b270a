"""Priors as data, from which come the PyMC variable, the table's weights and the words."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from glmm_pb.problem.pose import Problem
from glmm_pb.support.arrays import Array
from glmm_pb.support.errors import InputError, require_choice

_WORDS = {
    "Normal": "normal (mean {mu:.3g}, SD {sigma:.3g})",
    "StudentT": "Student t ({nu:g} df, scale {sigma:.3g})",
    "HalfNormal": "half-normal (scale {sigma:.3g})",
    "InverseGamma": "inverse gamma (shape {alpha:g}, scale {beta:g})",
    "Beta": "Beta({alpha:g}, {beta:g})",
}
# Under one rule. At this size, one unit of t takes the chance of publication from 16% to 84%.
BETA_SD = 2.0
# The scale of the slopes' priors with which a report repeats the answer.
WIDER_SLOPES = 2.0


class Prior(NamedTuple):
    """A distribution, by PyMC's names for it and for its parameters."""

    family: str
    parameters: Mapping[str, float]

    def __str__(self) -> str:
        return _WORDS[self.family].format(**self.parameters)

    def checked(self) -> "Prior":
        """Return it, if it is of a family that we declare. A file could name any."""
        require_choice("a prior's family", self.family, _WORDS)
        return self


def in_words(prior: Any) -> str:
    """Describe a `Prior`, or a user's PyMC distribution."""
    if isinstance(prior, Prior | str):
        return str(prior)
    return str(import_module("pymc.printing").str_for_dist(prior)).rpartition(" ~ ")[2]


def half_normal(scale: float) -> Prior:
    """Return a half-normal prior."""
    return Prior("HalfNormal", {"sigma": scale})


def student(freedom: float, scale: float) -> Prior:
    """Return a Student t prior about 0."""
    return Prior("StudentT", {"nu": freedom, "mu": 0.0, "sigma": scale})


def wide_priors(problem: Problem) -> dict[str, Prior]:
    """Return the weak priors on theta and tau that the kind of data declares."""
    mean, sd, tau = problem.scale.priors(problem.studies)
    return {"theta": Prior("Normal", {"mu": mean, "sigma": sd}), "tau": half_normal(tau)}


def coefficient_factor(problem: Problem) -> Array:
    """Return the Cholesky factor of the coefficients' normal prior.

    Two SDs of a moderator move the effect as far as theta's wide prior does.
    """
    half = 0.5 * problem.scale.priors(problem.studies).sd
    return half * np.linalg.cholesky(problem.moderators.unit_covariance)


def realistic_priors(problem: Problem) -> dict[str, Prior]:
    """Return priors that know how large effects tend to be, where the kind has a unit for that."""
    if (unit := problem.scale.unit) is None:
        return wide_priors(problem)
    # The shape of the Cochrane library's effects, widened from a scale of 0.58.
    return {"theta": student(4, unit), "tau": half_normal(0.5 * unit)}


# Fitted to the Cochrane library by Bartoš et al. (2023).
COCHRANE = {
    "odds ratio": (student(4, 0.58), Prior("InverseGamma", {"alpha": 1.77, "beta": 0.55})),
    "risk ratio": (student(3, 0.32), Prior("InverseGamma", {"alpha": 1.51, "beta": 0.23})),
    "hazard ratio": (student(2, 0.13), Prior("InverseGamma", {"alpha": 2.42, "beta": 0.30})),
}


def expanded(problem: Problem, priors: Any) -> Any:
    """Return the priors that a user gave, with "cochrane" replaced by its distributions."""
    if not (isinstance(priors, str) and priors == "cochrane"):
        return priors
    if problem.scale.natural not in COCHRANE:
        raise InputError(
            'priors = "cochrane" exists for odds, risk and hazard ratios, and not for the '
            f"{problem.scale.natural}. Leave it out."
        )
    theta, tau = COCHRANE[problem.scale.natural]
    return {"theta": theta} if problem.options.common else {"theta": theta, "tau": tau}
