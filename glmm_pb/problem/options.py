"""What a user chose. Functions and commands both check it here, and pass it on whole."""

import math
from argparse import BooleanOptionalAction
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from glmm_pb.data.grid import text_of
from glmm_pb.data.options import ANALYSING
from glmm_pb.problem.bias.ways import RULES
from glmm_pb.problem.effects import SHAPES, check_effects
from glmm_pb.studies.kinds import KINDS, MEASURES, measures_of
from glmm_pb.studies.kinds.kind import Kind
from glmm_pb.support.advice import option
from glmm_pb.support.checks import check_number, check_switch
from glmm_pb.support.declared import NUMBER, NUMBERS, SWITCH, TEXT, TEXTS, Chosen, Control, declare
from glmm_pb.support.errors import InputError, warn

SIDES = {"negative": -1, "positive": 1, "either": 0}
# The options that shape the model beyond its family and rule.
MODEL_OPTIONS = (
    "moderators",
    "exempt",
    "exempt_from",
    "common",
    "random_effects",
    "cluster",
    "correlation",
)
MAX_BETA = 10.0
# P(select) is accurate to about 1e-13 and can be as small as p / N.
MIN_P = 1e-4


class _Share(float):
    pass


class _Shares(tuple[float, ...]):
    pass


# The defaults of p. No value that a user types is one of these objects.
ALL = _Share(1.0)
GRID = _Shares((1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1))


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


def is_grid(p: Any) -> bool:
    """Say whether p is several shares rather than one."""
    return isinstance(p, Iterable) and not isinstance(p, str) and getattr(p, "ndim", 1) > 0


def check_grid(p: Any, name: str = "p") -> list[float]:
    """Return one share or several as a list."""
    grid = [check_p(share, name) for share in (p if is_grid(p) else [p])]
    if not grid:
        raise InputError(f"{name} is empty. Give at least one value, such as [1, 0.7].")
    return grid


def _check_unpublished(name: str, given: Any) -> tuple[float, ...]:
    counts = tuple(
        check_number("unpublished", x, 0) for x in (given if is_grid(given) else [given])
    )
    if not counts:
        raise InputError(
            "unpublished is empty. Give at least one number of studies, such as [0, 5]."
        )
    return counts


def check_level(level: Any) -> float:
    """Return a confidence level."""
    if not 0 < check_number("level", level) < 1:
        raise InputError(f"level = {level:g} is outside (0, 1). Give 0.95 for a 95% interval.")
    return float(level)


def _check_formula(name: str, formula: Any) -> str:
    if not isinstance(formula, str):
        raise InputError('moderators must be a formula of headers, such as "dose + age".')
    return formula


def _check_header(name: str, header: Any) -> str:
    if not isinstance(header, str):
        raise InputError(f'{name} must be the header of a column, such as "trial".')
    return header


def _check_labels(name: str, labels: Any) -> tuple[str, ...] | None:
    return tuple(map(text_of, labels if is_grid(labels) else [labels])) or None


_SWEEPING = "sensitivity adjust subgroups report sample"
_ADJUSTING = "sensitivity adjust report screen subgroups"
_JUDGING = "sensitivity report screen leave-one-out"


@dataclass(frozen=True, kw_only=True)
class Options(Chosen):
    """The options of an analysis. `pose` checks the few that depend on the data."""

    title = "model"

    # One of these two holds a tuple, and the other None.
    p: Any = declare(
        ALL,
        NUMBERS | {"default": GRID},
        "the assumed shares published; default 1 0.9 ... 0.1",
        _SWEEPING,
        variants={"sample": {"default": ALL, "help": "the assumed shares published"}},
    )
    unpublished: Any = declare(
        None,
        NUMBERS,
        "numbers of unpublished studies, in place of --p",
        _SWEEPING,
        metavar="COUNT",
        check=_check_unpublished,
    )
    model: str | None = declare(
        None,
        {"nargs": 1},
        "hn, bn, pn, sn, hsn or nn; the default is the one that holds for the data",
        ANALYSING,
        metavar="NAME",
        variants=dict.fromkeys(("sensitivity", "report"), {"nargs": "+"}),  # noqa: RUF024
    )
    measure: str | None = declare(
        None,
        {"type": str.upper},
        "odds ratio (default) or risk ratio; for means, their difference (default) or Hedges' g; "
        "for estimates, what they are, with a ratio as its log",
        f"{ANALYSING} simulate classical",
        choices=(*MEASURES, "HR"),
        variants={
            "simulate": {"choices": ("OR", "RR"), "help": "odds ratio (default) or risk ratio"},
            "classical": {
                "choices": (*MEASURES, "HR", "RD"),
                "help": "as elsewhere, or the risk difference",
            },
        },
        control=Control(
            "Measure",
            "Use the one that your review reports.",
            {"": "Each outcome's own"}
            | {x: KINDS[k].natural.capitalize() for x, k in MEASURES.items()},
            suits=lambda kind: kind is None or bool(measures_of(kind.name)),
        ),
    )
    desirable: bool | None = declare(
        None,
        {"action": BooleanOptionalAction},
        "events or higher values are good, as cures are; or with no-, bad, as deaths are",
        _ADJUSTING,
        check=check_switch,
        control=Control(
            "Is more of it good or bad?",
            "Bias tends to flatter a treatment, so a harm may have been hidden.",
            {"": "Not said", "good": "Good, as cures are", "bad": "Bad, as deaths are"},
            {"good": True, "bad": False},
            suits=lambda kind: kind is not None and not kind.one_group,
        ),
    )
    direction: str = declare(
        "auto",
        TEXT,
        "whether a lower (negative) or higher t is favoured; auto goes by the finding",
        ANALYSING,
        choices=("auto", *SIDES),
        variants={"sample": {"metavar": "{auto,negative,positive}"}},
        control=Control(
            "Which results get published",
            "By default, the side that would exaggerate the finding.",
            {
                "": "Those like the finding",
                "negative": "Lower estimates",
                "positive": "Higher estimates",
                "either": "Either side",
            },
        ),
    )
    ensemble: Any = declare(
        None,
        TEXT,
        "the ways of bias: default; normal, which is version 0.4's; steps; selection, which is "
        "version 0.2's; or weights, as in none=2,probit=1,small_study=1",
        _ADJUSTING,
        metavar="NAME",
    )
    priors: Any = declare(
        None,
        {"choices": ["cochrane"]},
        "take theta's and tau's from the Cochrane library",
        f"{_ADJUSTING} sample",
    )
    rule: str = declare(
        "probit",
        TEXT,
        "selection that rises smoothly with t, or by significance",
        f"{_JUDGING} subgroups sample",
        choices=RULES,
    )
    null: float | None = declare(
        None,
        NUMBER,
        "the value that each t tests, on the log or logit scale",
        f"{ANALYSING} simulate",
        check=check_number,
    )
    level: float = declare(
        0.95,
        NUMBER,
        "the level of the intervals",
        f"{ANALYSING} classical",
        check=lambda _, x: check_level(x),
    )
    profile: bool = declare(
        True, SWITCH, "show quick intervals, which can be far too narrow", "sensitivity report"
    )
    selection: str = declare(
        "exact",
        TEXT,
        "P(select)",
        f"{ANALYSING} simulate",
        refused_by="adjust",
        choices=("exact", "approximate"),
    )
    bayes: bool = declare(
        False,
        SWITCH,
        "add the posterior median under the one rule",
        _JUDGING,
        variants={"report": {"default": True}},
    )
    small_sample: bool = declare(
        False, SWITCH, "widen the intervals to allow for few studies", f"{_JUDGING} subgroups"
    )
    moderators: Any = declare(
        None,
        TEXT,
        'other columns of the sheet, as in "dose + age"',
        ANALYSING,
        refused_by="subgroups",
        metavar="FORMULA",
        check=_check_formula,
    )
    exempt: Any = declare(
        None,
        TEXTS,
        "studies that would have been published whatever they found",
        ANALYSING,
        metavar="LABEL",
        check=_check_labels,
    )
    exempt_from: float | None = declare(
        None,
        NUMBER,
        "exempt each study of so many subjects",
        ANALYSING,
        metavar="SIZE",
        check=partial(check_number, low=1),
        control=Control("Or every study of at least", "Subjects in all, such as 5000."),
    )
    common: bool = declare(
        False, SWITCH, "take every study to have the same true effect", ANALYSING
    )
    random_effects: Any = declare(
        "normal",
        {"choices": list(SHAPES)},
        "the shape of the true effects' distribution",
        ANALYSING,
        check=check_effects,
    )
    cluster: str | None = declare(
        None,
        TEXT,
        "the column that says which rows belong together, such as the labels'",
        ANALYSING,
        metavar="HEADER",
        check=_check_header,
        control=Control("Rows belong together by", "For several results from one study."),
    )
    correlation: float | None = declare(
        None,
        NUMBER,
        "the correlation inside a cluster, from 0 to 1; by default it is estimated",
        ANALYSING,
        metavar="RHO",
        check=partial(check_number, low=0, high=1),
    )
    # The column whose every value has a mean of its own. Only `subgroups` sets it.
    grouped_by: str | None = None
    # Whether the likelihood at p = 1 comes straight from the kernels, so that PyMC need not load.
    # Only the adjusted estimate sets it.
    direct: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.correlation is not None and self.cluster is None:
            raise InputError(
                option("correlation"),
                " is that inside a cluster. Give ",
                option("cluster"),
                " too.",
            )
        if self.common and self.random_effects != "normal":
            raise InputError(
                "A common effect has no distribution. Leave out ",
                option("common"),
                " or ",
                option("random_effects"),
                ".",
            )
        if self.unpublished is None:
            self._settle(p=tuple(check_grid(self.p)))
        elif self.p is None or self.p is ALL or self.p is GRID:
            self._settle(p=None)
        else:
            raise InputError("p and unpublished say the same thing in two ways. Give only one.")

    def changed(self, names: Iterable[str] = MODEL_OPTIONS) -> dict[str, Any]:
        """Return those of these options that are not at their defaults."""
        defaults = self.declared()
        return {name: x for name in names if (x := getattr(self, name)) != defaults[name][1]}

    def refuse(self, caller: str, reason: str, names: Iterable[str] = MODEL_OPTIONS) -> None:
        """Refuse by name any of these options that was given."""
        for name in self.changed(names):
            raise InputError(f"{caller} does not take {name}: {reason}")

    @classmethod
    def single(cls, given: Mapping[str, Any]) -> "Options":
        """Do `among` for a function that takes one p, or one number of unpublished studies."""
        if given["p"] is not None:
            check_p(given["p"])
        if given["unpublished"] is not None:
            check_number("unpublished", given["unpublished"])
        return cls.among(given)


def check_threshold(threshold: Any, scale: Kind) -> float | None:
    """Return on theta's scale a value of interest that was given on the natural one."""
    if threshold is None:
        return None
    value = check_number("threshold", threshold)
    if value <= 0 and scale.is_ratio and not scale.has_counts:
        warn(
            f"threshold = {value:g} is no {scale.natural}, so it was taken as the log of "
            f"{math.exp(value):.4g}. Give the {scale.natural} itself."
        )
        return value
    with np.errstate(all="ignore"):
        theta = float(scale.from_natural(np.float64(value)))
    if not math.isfinite(theta) or (not scale.is_plain and abs(theta) > 100):
        raise InputError(
            f"threshold = {value:g} is no {scale.natural}. Give one {scale.transform.allowed}, "
            "and not its log."
        )
    return theta
