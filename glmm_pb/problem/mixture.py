"""The averaged answer's prior over the ways in which studies go missing."""

from typing import NamedTuple

from glmm_pb.problem.options import SIDES
from glmm_pb.problem.pose import Problem
from glmm_pb.problem.rules import RULES, Rule
from glmm_pb.support.errors import InputError

# The chance of no selection. Each rule declares its share of the rest.
NO_SELECTION = 0.5
# The beta distribution of p under selection, and the half-normal scale of a rule's slope.
P_PRIOR = (3.0, 2.0)
SLOPE_SCALE = 1.0
# The scale against which a report checks the answer.
WIDER_SLOPE_SCALE = 2.0


class Way(NamedTuple):
    """A rule acting on one side, with its prior probability given that there is selection."""

    rule: Rule
    side: int
    share: float


def ways_of(problem: Problem, direction: str) -> list[Way]:
    """Return the ways in which these studies could have been selected."""
    if problem.exempt.all():
        return []
    # Without a null no study is significant.
    rules = [rule for rule in RULES.values() if rule.slope or problem.has_null]
    total = sum(rule.prior for rule in rules)
    ways = []
    for rule in rules:
        sides = [0] if not rule.sided else [-1, 1] if direction == "either" else [SIDES[direction]]
        ways += [Way(rule, side, rule.prior / total / len(sides)) for side in sides]
    return ways


class CochranePrior(NamedTuple):
    """A Student t about 0 for theta, and an inverse gamma for tau."""

    theta_scale: float
    theta_df: float
    tau_shape: float
    tau_scale: float


# Fitted to the Cochrane library by Bartoš et al. (2023).
COCHRANE = {
    "odds ratio": CochranePrior(0.58, 4, 1.77, 0.55),
    "risk ratio": CochranePrior(0.32, 3, 1.51, 0.23),
    "hazard ratio": CochranePrior(0.13, 2, 2.42, 0.30),
}


def cochrane_prior(problem: Problem) -> CochranePrior:
    """Return the Cochrane library's priors for the problem's measure."""
    if problem.scale.natural not in COCHRANE:
        raise InputError(
            'priors = "cochrane" exists for odds, risk and hazard ratios, and not for the '
            f"{problem.scale.natural}. Leave it out."
        )
    return COCHRANE[problem.scale.natural]
