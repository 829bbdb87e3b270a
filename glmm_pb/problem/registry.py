"""What the Copas-Heckman model needs: counts, and perhaps the sizes of unpublished trials."""

from typing import Any

from glmm_pb.data.checks import MAX_STUDIES, MAX_SUBJECTS
from glmm_pb.problem.options import is_grid
from glmm_pb.problem.pose import Problem
from glmm_pb.support.checks import check_number
from glmm_pb.support.errors import InputError


def check_sizes(given: Any, problem: Problem) -> tuple[float, ...]:
    """Return the sizes, if each is one that a study of this kind can have."""
    require_counts(problem)
    values = list(given) if is_grid(given) else [given]
    if not values:
        raise InputError(
            "sizes is empty. Give the size of each registered trial that never appeared, such as "
            "[120, 300]. If there are none, every trial was published: use fit()."
        )
    if len(values) > MAX_STUDIES:
        raise InputError(f"sizes has over {MAX_STUDIES:,} trials, our limit. Give fewer.")
    names = problem.scale.columns
    found = tuple(check_number("A value of sizes", x) for x in values)
    for size in found:
        if names[1][0] == "n" and (size % 1 or not len(names) / 2 <= size <= MAX_SUBJECTS):
            raise InputError(
                f"sizes holds {size:g}, which no trial has. Give each trial's subjects in all "
                "arms, "
                f"as a whole number from {len(names) // 2} to {MAX_SUBJECTS:,}."
            )
        if not 1e-15 <= size <= 1e15:
            raise InputError(
                f"sizes holds {size:g}, which no trial has. Give each trial's time in all arms, "
                "above zero."
            )
    return found


def require_counts(problem: Problem) -> None:
    """Refuse a problem that the Copas-Heckman model cannot take."""
    problem.options.refuse(
        "The Copas-Heckman analysis",
        "its selection is a model of its own, which acts through how the true effects differ.",
    )
    if problem.is_normal and (problem.options.model or not problem.family.for_common_events):
        raise InputError(
            f"The Copas-Heckman analysis needs counts and a count model, not {problem.family.name}."
        )
