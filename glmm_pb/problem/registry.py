"""What the Copas-Heckman model needs: counts, and perhaps the sizes of unpublished trials."""

from typing import Any

from glmm_pb.problem.bias.ensembles import with_registered
from glmm_pb.problem.options import is_grid
from glmm_pb.problem.pose import Problem, pose
from glmm_pb.studies.checks import MAX_STUDIES, MAX_SUBJECTS
from glmm_pb.support.checks import check_number
from glmm_pb.support.errors import InputError


def check_sizes(given: Any, problem: Problem) -> tuple[float, ...]:
    """Return the sizes, if each is one that a study of this kind can have."""
    if problem.scale.stand_ins is None:
        require_counts(problem)
    values = list(given) if is_grid(given) else [given]
    if not values:
        raise InputError(
            "sizes is empty. Give the size of each registered trial that never appeared, such as "
            "[120, 300]. If there are none, every trial was published: use fit()."
        )
    listed = sum(not trial.registered for trial in problem.given._withheld)
    if len(values) + listed > MAX_STUDIES:
        raise InputError(
            f"With sizes, over {MAX_STUDIES:,} trials have no result, our limit. Give fewer."
        )
    arms = len(problem.scale.sizes)
    # An arm of one subject has no SD.
    least = arms if problem.scale.has_counts else 2 * arms
    found = tuple(check_number("A value of sizes", x) for x in values)
    for size in found:
        if problem.scale.counts_subjects and (size % 1 or not least <= size <= MAX_SUBJECTS):
            raise InputError(
                f"sizes holds {size:g}, which no trial has. Give each trial's subjects in all "
                f"arms, as a whole number from {least} to {MAX_SUBJECTS:,}."
            )
        if not 1e-15 <= size <= 1e15:
            raise InputError(
                f"sizes holds {size:g}, which no trial has. Give each trial's time in all arms, "
                "above zero."
            )
    return found


def registered(problem: Problem, given: Any) -> Problem:
    """Return the problem with a registry's trials among its unreported ones, if it can have any."""
    if given is None or problem.scale.stand_ins is None:
        return problem
    studies = with_registered(problem.given, check_sizes(given, problem))
    return pose(studies, problem.options, quiet=True)


def suits_heckman(problem: Problem) -> bool:
    """Say whether `require_counts` would pass."""
    try:
        require_counts(problem)
    except InputError:
        return False
    return True


def require_counts(problem: Problem) -> None:
    """Refuse a problem that the Copas-Heckman model cannot take."""
    problem.options.refuse(
        "The Copas-Heckman analysis",
        "its selection is a model of its own, which acts through how the true effects differ.",
    )
    # A default that takes some trials as normal gives way to the count model.
    by_default = problem.options.model is None and problem.family.errors is not None
    if problem.normal.any() and not by_default:
        raise InputError(
            f"The Copas-Heckman analysis needs counts and a count model, not {problem.family.name}."
        )
