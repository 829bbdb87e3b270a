"""Studies joined to a model, with every option checked. Nothing here imports PyMC."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from glmm_pb import design as d
from glmm_pb.data.kinds import KINDS
from glmm_pb.data.read import Source, read_studies
from glmm_pb.data.studies import Studies, events, sizes
from glmm_pb.design import Array
from glmm_pb.errors import InputError, require_choice, warn
from glmm_pb.families import Family, encode, family_of, has_zero_cell

SIDES = {"negative": -1, "positive": 1, "either": 0}
DIRECTIONS = ("auto", *SIDES)
SELECTIONS = ("exact", "approximate")
MAX_BETA = 10.0
# P(select) is accurate to about 1e-13 and can be as small as p / N.
MIN_P = 1e-4
GRID = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)
_RARE = 0.1


@dataclass(frozen=True, eq=False)
class Problem:
    """What a likelihood needs to know, apart from its parameters."""

    studies: Studies
    family: Family
    null: float
    # False for one-group data with no null given, where 0 is only a convention.
    has_null: bool
    selection: str
    design: Array
    observed: Array

    @property
    def is_normal(self) -> bool:
        """Whether the outcomes are estimates rather than counts."""
        return self.family.cells is None


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a float if it is a finite number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} = {value!r} is not a finite number. Give one.")
    number = float(value)
    if not low <= number <= high:
        wanted = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
        raise InputError(f"{name} = {number:g} is out of range. Give a value {wanted}.")
    return number


def check_whole(name: str, value: Any, low: int) -> int:
    """Return `value` as an int if it is a whole number of at least `low`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise InputError(f"{name} = {value!r} cannot be used. Give a whole number from {low} up.")
    return int(value)


def check_p(p: Any, name: str = "p") -> float:
    """Return the share of studies published, if it is one that can be fitted."""
    share = check_number(name, p)
    if not 0 < share <= 1:
        raise InputError(
            f"{name} = {share:g} is outside (0, 1]. Give the share of studies that was published, "
            "such as 0.7 for 70%."
        )
    if share < MIN_P:
        raise InputError(f"{name} = {share:g} is below our limit. Give at least {MIN_P:g}.")
    # A grid made by arithmetic can miss 1 by a rounding error.
    return 1.0 if share > 1 - 1e-12 else share


def check_grid(p: Any, name: str = "p") -> list[float]:
    """Return one share or several as a list."""
    many = isinstance(p, Iterable) and not isinstance(p, str) and getattr(p, "ndim", 1) > 0
    grid = [check_p(share, name) for share in (p if many else [p])]
    if not grid:
        raise InputError(f"{name} is empty. Give at least one value, such as [1, 0.7].")
    return grid


def check_level(level: Any) -> float:
    """Return a confidence level."""
    if not 0 < check_number("level", level) < 1:
        raise InputError(f"level = {level:g} is outside (0, 1). Give 0.95 for a 95% interval.")
    return float(level)


def cautions(problem: Problem) -> list[str]:
    """Return the reasons to doubt that the model suits the data."""
    studies, family = problem.studies, problem.family
    if (family.name, family.kind) == ("bn", "odds_ratio"):
        share = events(studies).sum() / sizes(studies).sum()
        if share > _RARE:
            return [
                f"Model bn assumes rare events, but {share:.0%} of subjects had one. Model hn is "
                "exact at any event rate."
            ]
    if problem.is_normal and (zeros := int(has_zero_cell(studies).sum())):
        return [
            f"Model nn adds 0.5 to the cells of the {zeros} of {len(studies)} studies that have a "
            "zero cell, which biases it. The count models need no correction."
        ]
    return []


def pose(
    source: Source, model: str | None, null: float | None, selection: str, *, quiet: bool = False
) -> Problem:
    """Read the studies, check the options and encode both for the kernels."""
    studies = read_studies(source)
    family = family_of(studies.kind, model)
    require_choice("selection", selection, SELECTIONS)
    reach = math.inf if studies.kind == "estimate" else d.MAX_THETA / 2
    value = 0.0 if null is None else check_number("null", null, -reach, reach)
    has_null = null is not None or not KINDS[studies.kind].one_group
    design, observed = encode(studies, family, value, selection == "approximate")
    problem = Problem(studies, family, value, has_null, selection, design, observed)
    # nn's correction is part of its definition, so the output mentions it but we do not warn.
    if not (quiet or problem.is_normal):
        for message in cautions(problem):
            warn(message)
    return problem


def edge_outcomes(problem: Problem) -> tuple[int, int, int]:
    """Count the studies whose count is the lowest possible, in between, and the highest."""
    if problem.is_normal:
        return 0, len(problem.studies), 0
    width = problem.design[:, d.WIDTH]
    x = (problem.observed - problem.design[:, d.LOW])[width > 0]
    lowest, highest = int(np.sum(x == 0)), int(np.sum(x == width[width > 0]))
    return lowest, len(x) - lowest - highest, highest
