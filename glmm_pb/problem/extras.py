"""The options of a report, a command or a run of NUTS, beyond those of the analysis itself."""

import secrets
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from glmm_pb.problem.options import check_threshold, is_grid
from glmm_pb.problem.pose import Problem, control_risk_of, grouped_problem
from glmm_pb.problem.registry import check_sizes
from glmm_pb.support.checks import check_number, check_whole
from glmm_pb.support.declared import (
    NUMBER,
    NUMBERS,
    REPEATED,
    TEXT,
    WHOLE,
    Chosen,
    Control,
    declare,
)
from glmm_pb.support.errors import require_choice
from glmm_pb.support.files import check_writable

_FORMATS = ("pdf", "svg", "png")


@dataclass(frozen=True, kw_only=True)
class Extras(Chosen):
    """Options that shape what is shown. `report` documents each."""

    title = "what is shown"

    threshold: float | None = declare(
        None,
        NUMBER,
        "the least effect that matters, such as a ratio of 0.8",
        "sensitivity report screen leave-one-out",
        control=Control(
            "Threshold", "The least effect that matters, such as a ratio of 0.8. Optional."
        ),
    )
    control_risk: float | None = declare(
        None,
        NUMBER,
        "for absolute effects, such as 0.05; default the median",
        "sensitivity adjust report",
        metavar="RISK",
    )
    sizes: Any = declare(
        None,
        NUMBERS,
        "the sizes of registered trials that never appeared",
        "sensitivity adjust report",
        metavar="SIZE",
    )
    by: str | None = declare(
        None,
        TEXT,
        "the column of subgroups; default the review's own",
        "subgroups report screen",
        metavar="HEADER",
        variants={
            "report": {"help": "add a section on this column's subgroups"},
            "screen": {
                "action": "append",
                "help": "the column that tells a sheet's analyses apart; may be repeated",
            },
        },
        control=Control("Subgroups", "A column whose groups of studies to compare."),
    )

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

    title = "figures"

    output: Any
    figures: Any = declare(
        None, TEXT, "also write each figure here, at a journal's size", "report", metavar="FOLDER"
    )
    figure_format: Any = declare(
        "pdf",
        REPEATED,
        "default pdf; may be repeated; png has 300 dpi",
        "report",
        choices=_FORMATS,
        check=lambda name, given: "pdf" if given is None else given,
        variants={"report": {"default": None}},
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.figure_format
        forms = tuple(dict.fromkeys(given)) if is_grid(given) else (given,)
        for form in forms or [None]:
            require_choice("figure_format", form, _FORMATS)
        self._settle(output=check_writable(self.output), figure_format=forms)
        if self.figures is not None:
            folder = Path(self.figures).expanduser()
            check_writable(folder / f"forest.{forms[0]}" if folder.exists() else folder)
            self._settle(figures=folder)


# A sample with fewer effective draws than this is not trusted.
MIN_ESS = 400
_SAMPLING = "sample adjust subgroups"


def _whole(default: int | None, least: int, help: str, **more: Any) -> Any:
    return declare(default, WHOLE, help, _SAMPLING, check=partial(check_whole, low=least), **more)


@dataclass(frozen=True, kw_only=True)
class Sampler(Chosen):
    """The options of a run of NUTS. A seed is drawn if none is given."""

    title = "sampler, where one is needed"

    draws: int = _whole(1000, 10, "kept in each chain")
    tune: int = _whole(1000, 0, "tuning steps in each chain")
    chains: int = _whole(4, 1, "the number of chains")
    target_accept: float = declare(
        0.9,
        NUMBER,
        "raise it if draws diverge",
        _SAMPLING,
        check=partial(check_number, low=0.1, high=0.9999),
    )
    p_tolerance: float = declare(
        0.01, NUMBER, "the sd of logit p", "sample", check=partial(check_number, low=0)
    )
    seed: Any = _whole(
        None,
        0,
        "makes the run reproducible",
        variants={x: {"default": 0} for x in ("adjust", "subgroups")},
    )
    nuts_sampler: str = declare(
        "pymc",
        TEXT,
        "whose NUTS to run",
        "sample",
        choices=("pymc", "nutpie"),
    )
    cores: int | None = _whole(None, 1, "processes; default one for each chain or core")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.seed is None:
            self._settle(seed=secrets.randbits(31))

    @property
    def deciding(self) -> dict[str, Any]:
        """The options that decide the draws."""
        return {name: value for name, value in self.chosen.items() if name != "cores"}
