"""Every outcome of a review at once: which findings are fragile, and which trials reported what."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from glmm_pb.problem.bias.ways import NoBias
from glmm_pb.problem.review import Case
from glmm_pb.show.blocks import Summary, Table
from glmm_pb.show.scales import percent, scale_for
from glmm_pb.show.text.answer import factor_text, scale_of
from glmm_pb.show.text.verdict import SOURCE
from glmm_pb.support.text import count_of, listing, only_if, some

if TYPE_CHECKING:
    from glmm_pb.analyses.answer import Answer
    from glmm_pb.analyses.fit import Fit

FRAGILE = "fragile"
HOLDS = "holds"
BORDERLINE = "borderline"
KEY = (
    "A finding that is significant as published holds if its adjusted interval excludes the null. "
    "It is fragile if only the adjustment for bias, or for unreported results, takes the interval "
    "to the null, and borderline if the Bayesian models with no bias already do."
)
# What the matrix says for each fate of a trial's row, and its sign.
STATES = {
    "used": ("reported", "●"),
    "withheld": ("not reported", "○"),
    "incomplete": ("reported in part", "◐"),
    "unmeasured": ("not measured", "×"),
    "excluded": ("excluded", "–"),
    "": ("no row", "·"),
}
# A terminal shows so many of the matrix's rows and columns.
_MOST_TRIALS = 40
_MOST_OUTCOMES = 20


def standing(baseline: Fit, answer: Answer) -> str:
    """Say in a word or two what adjusted for bias does to a finding."""
    if not baseline.problem.has_null:
        return "no null to judge by"

    def side(numbers: tuple[float, float, float]) -> int:
        _, lower, upper = numbers
        return int(lower > baseline.null) - int(upper < baseline.null)

    published = side(baseline.leading)
    adjusted = [side(x.headline.numbers) for x in (answer, answer.unreported) if x and x.sound]
    if not published:
        return "clear only once adjusted" if adjusted[0] else "no clear effect"
    if set(adjusted) == {published}:
        return HOLDS
    unbiased = [x.estimate for x in answer.by_account if x.name == NoBias.account]
    plain = next((x for x in unbiased if not math.isnan(x.theta)), answer.unbiased)
    return FRAGILE if side(plain.numbers) == published else BORDERLINE


def answer_cells(baseline: Fit, answer: Answer | None) -> dict[str, Any]:
    """Return the cells of an outcome's row that need no sensitivity analysis."""
    problem = baseline.problem
    scale = scale_for([baseline])
    cells = {
        "studies": len(problem.studies),
        "unreported": len(problem.studies._withheld),
        "measure": problem.scale.natural,
        "desirable": problem.desirable,
        "estimate": scale.of_fit(baseline) + scale.unit,
    }
    if answer is None or not answer.sound:
        return cells
    scale = scale_of(answer)
    numbers = answer.numbers
    silent = answer.unreported
    return cells | {
        "prob_other_side": numbers.pop("prob_other_side"),
        **{f"adjusted_{name}": x for name, x in numbers.items()},
        "bayes_factor": answer.bayes_factor,
        "adjusted": scale.with_limits(*answer.headline.numbers) + scale.unit,
        "likeliest": max(answer.by_account, key=lambda x: x.probability).name,
        "finding": standing(baseline, answer),
        "with_unreported": scale.with_limits(*silent.headline.numbers)
        if silent and silent.sound
        else "",
    }


def fragility(findings: dict[str, str]) -> str:
    """Say which outcomes' findings are fragile, given each one's `standing`."""
    verbs = {
        FRAGILE: ("is fragile", "are fragile"),
        BORDERLINE: ("is borderline", "are borderline"),
        HOLDS: ("holds", "hold"),
    }
    parts = [
        f"{count_of(len(names), 'finding')} {verbs[word][len(names) > 1]} "
        f"({listing(names, most=8)})"
        for word in verbs
        if (names := [name for name, x in findings.items() if x == word])
    ]
    if not any(findings.values()):
        return "No outcome has an adjusted estimate."
    return f"{listing(parts)}." if parts else "No outcome has a significant finding as published."


def matrix_of(cases: Sequence[Case]) -> pd.DataFrame:
    """Return what each trial did with each outcome."""
    trials = list(dict.fromkeys(label for case in cases for label in case.trials))
    columns = {
        case.title: [STATES[case.trials.get(label, "")][0] for label in trials]
        for case in cases
        if case.trials
    }
    return pd.DataFrame(columns, index=pd.Index(trials, name="study"))


def fullest(matrix: pd.DataFrame, trials: int, outcomes: int) -> tuple[pd.DataFrame, str]:
    """Return as much of the matrix as fits, with unreported results first, and what was cut."""
    weight = (matrix != STATES[""][0]) + 100 * (matrix == STATES["withheld"][0])
    rows = matrix.index.isin(weight.sum(axis=1).nlargest(trials).index)
    columns = matrix.columns.isin(weight.sum().nlargest(outcomes).index)
    shown = matrix.loc[rows, columns]
    cut = (
        f"It has {len(shown):,} of {len(matrix):,} trials and {shown.shape[1]:,} of "
        f"{matrix.shape[1]:,} outcomes."
    )
    return shown, only_if(shown.shape != matrix.shape, cut)


def matrix_blocks(cases: Sequence[Case]) -> list[Table | list[str]]:
    """Return the matrix in signs, with its key. One outcome has none."""
    matrix, cut = fullest(matrix_of(cases), _MOST_TRIALS, _MOST_OUTCOMES)
    if matrix.shape[1] < 2:
        return []
    signs = dict(STATES.values())
    heads = {case.title: case.analysis for case in cases}
    columns = {"": list(matrix.index)} | {heads[x]: [signs[k] for k in matrix[x]] for x in matrix}
    key = ", ".join(
        f"{sign} {word}" for word, sign in signs.items() if (matrix == word).any(axis=None)
    )
    return [Table("Trials by outcomes", columns, words=list(columns)), [f"{key}. {cut}".strip()]]


def screen_summary(
    source: str, table: pd.DataFrame, level: float, cases: Sequence[Case]
) -> Summary:
    """Return a row for each analysis, why any was not fitted or needs a look, and the matrix."""
    columns = {"analysis": list(table["analysis"])}
    if any(table["name"]):
        columns["name"] = [name if len(name) <= 40 else name[:39] + "…" for name in table["name"]]
    columns["studies"] = ["" if pd.isna(count) else f"{count:,.0f}" for count in table["studies"]]
    measures = set(table["measure"]) - {""}
    estimates = (
        table["measure"] + " " + table["estimate"] if len(measures) > 1 else table["estimate"]
    )
    name = measures.pop() if len(measures) == 1 else "estimate"
    columns[f"{name} ({percent(level)} CI)"] = list(estimates)
    head = [
        f"{source}: {len(table):,} {'analysis' if len(table) == 1 else 'analyses'}, those with the "
        "fewest unpublished studies to their tipping point first."
    ]
    if any(table["adjusted"]):
        columns[f"adjusted ({percent(level)} credible)"] = list(table["adjusted"])
        if any(table["with_unreported"]):
            columns["with unreported results"] = list(table["with_unreported"])
        columns["finding"] = list(table["finding"])
        columns["Bayes factor"] = [
            "" if pd.isna(x) else factor_text(x) for x in table["bayes_factor"]
        ]
        columns["greatest weight"] = list(table["likeliest"])
        head.append(fragility(dict(zip(table["analysis"], table["finding"], strict=True))))
    columns["in the sensitivity analysis, the interval"] = list(table["verdict"])
    remarks: dict[str, list[str]] = defaultdict(list)
    for row in table.itertuples():
        for text in filter(None, (row.reason, row.notes)):
            remarks[text].append(row.analysis)
    foot = (
        f"{KEY} A Bayes factor over 3 is evidence of bias, and a lower one does not show that "
        f"there is none. The sensitivity analysis is that of {SOURCE}. Run an analysis on its own "
        "before you report it."
    )
    return Summary(
        [
            head,
            Table("", columns, words=[x for x in columns if x != "studies"]),
            [f"{some(numbers)}: " + text for text, numbers in remarks.items()],
            *matrix_blocks(cases),
            [foot],
        ]
    )
