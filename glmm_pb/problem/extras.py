"""What a report or a command asks for beyond the analysis itself."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from glmm_pb.problem.options import check_threshold
from glmm_pb.problem.pose import Problem, control_risk_of, grouped_problem
from glmm_pb.problem.registry import check_sizes
from glmm_pb.support.checks import Chosen
from glmm_pb.support.errors import require_choice
from glmm_pb.support.files import check_writable

FIGURE_FORMATS = ("pdf", "svg", "png")


@dataclass(frozen=True, kw_only=True)
class Extras(Chosen):
    """Options that shape what is shown. `report` documents each."""

    threshold: float | None = None
    control_risk: float | None = None
    sizes: Any = None
    desirable: bool = False
    by: str | None = None

    def checked_for(self, problem: Problem) -> "Extras":
        """Return these options, if they suit the problem."""
        check_threshold(self.threshold, problem.scale)
        if self.by is not None:
            grouped_problem(problem, self.by)
        if self.control_risk is not None:
            control_risk_of(problem, self.control_risk)
        return self if self.sizes is None else replace(self, sizes=check_sizes(self.sizes, problem))


@dataclass(frozen=True, kw_only=True)
class Targets(Chosen):
    """Where a report and its figures go, checked so that a long run does not end in vain."""

    output: Any
    figures: Any = None
    figure_format: str = "pdf"

    def __post_init__(self) -> None:
        require_choice("figure_format", self.figure_format, FIGURE_FORMATS)
        self._settle(output=check_writable(self.output))
        if self.figures is not None:
            folder = Path(self.figures).expanduser()
            check_writable(folder / f"forest.{self.figure_format}" if folder.exists() else folder)
            self._settle(figures=folder)
