"""Studies joined to a model, with every option checked. Nothing here imports PyMC."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from glmm_pb.data.kinds import KINDS, MEASURES, Kind
from glmm_pb.data.read import Source, read_studies
from glmm_pb.data.studies import Studies, events, sizes
from glmm_pb.kernels import design as d
from glmm_pb.problem.families import (
    Family,
    as_measure,
    empirical,
    encode,
    family_of,
    has_zero_cell,
)
from glmm_pb.problem.options import MIN_P, Options
from glmm_pb.problem.rules import RULES, Rule
from glmm_pb.support.arrays import Array
from glmm_pb.support.checks import check_number
from glmm_pb.support.errors import InputError, warn
from glmm_pb.support.text import with_article

_RARE = 0.1
# The control risk from which the risk ratio's coverage falls short; see docs/validation.md.
_COMMON = 0.1


@dataclass(frozen=True, eq=False)
class Problem:
    """What a likelihood needs to know, apart from its parameters."""

    # The studies as read, and the same ones of the kind that `measure` makes them.
    given: Studies
    studies: Studies
    family: Family
    options: Options
    design: Array
    observed: Array

    @property
    def rule(self) -> Rule:
        """The selection rule."""
        return RULES[self.options.rule]

    @property
    def null(self) -> float:
        """The value of theta that each t tests."""
        return self.options.null or 0.0

    @property
    def has_null(self) -> bool:
        """False for one-group data with no null given, where 0 is only a convention."""
        return self.options.null is not None or not self.scale.one_group

    @property
    def is_normal(self) -> bool:
        """Whether the outcomes are estimates rather than counts."""
        return self.family.cells is None

    @property
    def grid(self) -> tuple[float, ...]:
        """The shares published that were asked for."""
        count = len(self.studies)
        return self.options.p or tuple(count / (count + x) for x in self.options.unpublished)

    @property
    def scale(self) -> Kind:
        """What theta measures."""
        return KINDS[self.studies.kind]

    @property
    def t(self) -> Array:
        """Each study's t statistic."""
        estimate, se = empirical(self.studies)
        return (estimate - self.null) / se

    def unpublished(self, p: float) -> float:
        """Return the number of studies that are missing if a share p was published."""
        asked = dict(zip(self.grid, self.options.unpublished or (), strict=False))
        return float(asked.get(p, len(self.studies) * (1 - p) / p))

    def but(self, **changes: Any) -> "Problem":
        """Return the same studies under other options."""
        shares: dict[str, Any] = {"unpublished": None} if "p" in changes else {}
        return pose(self.given, replace(self.options, **(shares | changes)), quiet=True)


def reach_of(problem: Problem) -> tuple[tuple[float, float], tuple[float, float]]:
    """Return the ranges of theta and of tau in which a count model is used."""
    offset = problem.design[:, d.OFFSET]
    theta = 0.98 * d.MAX_THETA
    return (-theta - offset.min(), theta - offset.max()), (0.0, 0.98 * d.MAX_TAU)


def sides_of(problem: Problem, side: int) -> list[int]:
    """Return the shapes that a rule with no slope can take, given a side that is 0 for either."""
    return [-1, 1] if side == 0 and problem.rule.sided else [side]


def _doubts(problem: Problem) -> Iterator[str]:
    studies = problem.studies
    family = problem.family
    if (family.name, family.kind) == ("bn", "odds_ratio") and (
        share := events(studies).sum() / sizes(studies).sum()
    ) > _RARE:
        yield (
            f"Model bn assumes rare events, but {share:.0%} of subjects had one. Model hn is "
            "exact at any event rate."
        )
    if (family.name, family.kind) == ("bn", "risk_ratio") and (
        risk := studies["y0"].sum() / studies["n0"].sum()
    ) >= _COMMON:
        yield (
            f"The risk ratio's model assumes rare events, but {risk:.0%} of controls had one. It "
            "then understates how much "
            "studies differ, and its intervals can be too narrow. The odds ratio is exact at any "
            "risk."
        )
    if problem.options.null == 1 and problem.scale.natural.endswith("ratio"):
        yield (
            f"null = 1 is on the log scale, and so tests {with_article(problem.scale.natural)} of "
            "2.718. For no effect leave it out. "
            "To ask when the interval reaches a ratio of interest, give threshold (--threshold)."
        )


def cautions(problem: Problem) -> list[str]:
    """Return the reasons to doubt that the model and options suit the data."""
    found = list(_doubts(problem))
    zeros = int(has_zero_cell(problem.studies).sum())
    # This correction is part of nn's definition, so the output mentions it but we do not warn.
    if problem.is_normal and zeros:
        found.append(
            f"Model nn adds 0.5 to the cells of the {zeros} of {len(problem.studies)} studies that "
            "have a "
            "zero cell, which biases it. The count models need no correction."
        )
    return found


def pose(source: Source, options: Options, *, quiet: bool = False) -> Problem:
    """Read the studies, check that the options suit them and encode both for the kernels."""
    given = read_studies(source)
    studies = as_measure(given, options.measure)
    family = family_of(studies.kind, options.model)
    reach = math.inf if studies.kind == "estimate" else d.MAX_THETA / 2
    null = check_number("null", options.null or 0.0, -reach, reach)
    design, observed = encode(studies, family, null, options.selection == "approximate")
    problem = Problem(given, studies, family, options, design, observed)
    if min(problem.grid) < MIN_P:
        raise InputError(
            f"unpublished is over our limit of {1 / MIN_P - 1:,.0f} for each published study."
        )
    for message in () if quiet else _doubts(problem):
        warn(message)
    return problem


def pose_each(source: Source, given: Mapping[str, Any], *, quiet: bool = False) -> list[Problem]:
    """Return a problem for each distinct model among the arguments, which may name several."""
    model = given["model"]
    if not (models := [model] if model is None or isinstance(model, str) else list(model)):
        raise InputError("model is empty. Name at least one, or leave it out.")
    options = [Options.among({**given, "model": name}) for name in dict.fromkeys(models)]
    studies = read_studies(source)
    return [pose(studies, each, quiet=quiet) for each in options]


def refuse_two_modes(problem: Problem) -> None:
    """Refuse to sample both directions at once."""
    if problem.options.direction == "either" and problem.rule.sided and min(problem.grid) < 1:
        raise InputError(
            'direction = "either" gives the posterior a mode on each side. NUTS would '
            'stay in one, or weigh them wrongly. Sample "negative" and "positive" separately.'
        )


def edge_outcomes(problem: Problem) -> tuple[int, int, int]:
    """Count the studies whose count is the lowest possible, in between, and the highest."""
    if problem.is_normal:
        return 0, len(problem.studies), 0
    width = problem.design[:, d.WIDTH]
    x = (problem.observed - problem.design[:, d.LOW])[width > 0]
    lowest = int(np.sum(x == 0))
    highest = int(np.sum(x == width[width > 0]))
    return lowest, len(x) - lowest - highest, highest


def control_risk_of(problem: Problem, given: Any) -> float:
    """Return the risk without treatment: the one given, or else the median of the control arms."""
    studies = problem.given
    if studies.kind not in MEASURES.values():
        raise InputError(
            "Absolute effects need events and totals in two arms, but these data give the "
            f"{problem.scale.natural}."
        )
    if given is None and 0 < (median := float(np.median(studies["y0"] / studies["n0"]))) < 1:
        return median
    if given is None:
        raise InputError(
            f"The median control risk is {median:g}. Give control_risk (--control-risk), such as "
            "0.01."
        )
    if not 0 < check_number("control_risk", given) < 1:
        raise InputError(f"control_risk = {given:g} is outside (0, 1). Give 0.05 for a risk of 5%.")
    return float(given)
