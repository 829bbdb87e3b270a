"""Studies joined to a model, with every option checked. Nothing here imports PyMC."""

import math
from dataclasses import dataclass

import numpy as np

from glmm_pb import design as d
from glmm_pb.data.kinds import KINDS
from glmm_pb.data.read import Source, read_studies
from glmm_pb.data.studies import Studies, events, sizes
from glmm_pb.design import Array
from glmm_pb.errors import require_choice, warn
from glmm_pb.families import Family, encode, family_of, has_zero_cell
from glmm_pb.options import SELECTIONS, check_number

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
