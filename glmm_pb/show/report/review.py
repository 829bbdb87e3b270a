"""The report of a whole review."""

from collections.abc import Mapping, Sequence
from functools import partial

from glmm_pb.problem.review import Case
from glmm_pb.show.blocks import Summary, Table
from glmm_pb.show.plots import review as plots
from glmm_pb.show.report import front, methods, outline
from glmm_pb.show.report.document import PAGE, Block, Document, Picture, Prose, Section, assembled
from glmm_pb.show.report.evidence import evidence
from glmm_pb.show.report.pictures import Brief, forest_pages
from glmm_pb.show.report.repeat import versions
from glmm_pb.show.scales import percent, scale_for
from glmm_pb.show.text.advice import advice, fitting
from glmm_pb.show.text.details.review import KEY, answer_cells, fragility, fullest, matrix_of
from glmm_pb.show.text.first_screen import tables
from glmm_pb.show.text.published import comparison, estimate_text
from glmm_pb.support.text import count_of, listing, only_if

Briefs = Mapping[str, Brief]
# The Results paragraph words so many outcomes one by one, and the figure draws so many.
_WORDED = 5
_DRAWN = 14


def _results(cases: Sequence[Case], briefs: Briefs) -> str:
    rows = {name: answer_cells(x.curve.baseline, x.curve.answer) for name, x in briefs.items()}
    trials = len(matrix_of(cases))
    level = percent(next(iter(briefs.values())).curve.baseline.level)
    parts = [
        f"We analysed {count_of(len(briefs), 'outcome')} from {count_of(trials, 'trial')} "
        "(Table 1)."
    ]
    for name, brief in briefs.items() if len(rows) <= _WORDED else ():
        fit = brief.curve.baseline
        arms = comparison(fit.problem.given)
        text = f"For {name}, {count_of(len(fit.studies), 'study')}{only_if(arms, f' of {arms}')} "
        text += f"gave {estimate_text(fit, scale_for([fit]))}"
        if adjusted := rows[name].get("adjusted"):
            text += f"; adjusted for bias, with its {level} credible interval, it was {adjusted}"
        if silent := rows[name].get("with_unreported"):
            count = count_of(rows[name]["unreported"], "trial")
            text += f", and adjusted for the {count} with no result, {silent}"
        parts.append(f"{text}.")
    if judged := {name: row["finding"] for name, row in rows.items() if "finding" in row}:
        parts.append(fragility(judged))
    if missing := sum(row["unreported"] for row in rows.values()):
        parts.append(f"In all, {count_of(missing, 'result')} went unreported (Figure 2).")
    if lost := [case.title for case in cases if case.title not in briefs]:
        parts.append(f"We could not analyse {listing(lost)}; the supplement says why.")
    return " ".join(parts)


def _table(briefs: Briefs) -> Table:
    rows = [answer_cells(x.curve.baseline, x.curve.answer) for x in briefs.values()]
    level = percent(next(iter(briefs.values())).curve.baseline.level)
    heads = {
        "studies": "Studies",
        "estimate": "As published",
        "adjusted": "Adjusted for bias",
        "with_unreported": "Adjusted for unreported results",
        "finding": "Finding",
    }
    for row in rows:
        row["studies"] = f"{row['studies']:,}" + only_if(
            row["unreported"], f" of {row['studies'] + row['unreported']:,}"
        )
    columns = {
        "Outcome": [f"{name} ({x['measure']})" for name, x in zip(briefs, rows, strict=True)]
    }
    columns |= {
        head: [row.get(k, "") for row in rows]
        for k, head in heads.items()
        if any(row.get(k) for row in rows)
    }
    compared = [comparison(x.curve.problem.given) for x in briefs.values()]
    title = f"Each outcome's pooled estimate, with its {level} confidence or credible interval."
    if len(set(compared)) > 1:
        columns = {"Outcome": columns["Outcome"], "Comparison": compared} | columns
    elif compared[0]:
        title += f" Each is for {compared[0]}."
    return Table(title, columns, words=list(columns))


def overview(cases: Sequence[Case], briefs: Briefs) -> list[Picture]:
    """Return the figure of every outcome, and the matrix of trials by outcomes."""
    largest = sorted(briefs, key=lambda name: -len(briefs[name].curve.baseline.studies))
    for count in range(_DRAWN, 0, -1):
        curves = {name: x.curve for name, x in briefs.items() if name in largest[:count]}
        if plots.outcomes_height(curves) <= PAGE:
            break
    caption = "Each outcome's pooled estimate and interval, as published and adjusted for bias."
    caption += only_if(
        len(curves) < len(briefs), f" These are the {len(curves)} with the most studies."
    )
    matrix, cut = fullest(matrix_of(cases), plots.MOST_TRIALS, plots.MOST_OUTCOMES)
    return [
        Picture(
            "outcomes",
            caption,
            partial(plots.draw_outcomes, curves),
            (6.6, plots.outcomes_height(curves)),
        ),
        Picture(
            "matrix",
            f"Which trial reported which outcome. {cut}".strip(),
            partial(plots.draw_matrix, matrix),
            plots.matrix_size(matrix),
        ),
    ]


def _outcome(name: str, brief: Brief) -> list[Block]:
    curve = brief.curve
    grouped = brief.subgroups
    by = None if grouped is None else grouped.problem.moderators.columns[0]
    return [
        Prose(front.results_paragraph(brief)),
        *forest_pages(curve),
        Summary([*tables(curve, posterior=False), [*advice(curve), *fitting(curve)]]),
        *outline.subgroup_blocks(brief),
        outline.usual_methods(brief),
        *outline.data_blocks(curve.baseline.problem, [by] if by else [], f"{name}.csv"),
        Prose(methods.methods([curve], [curve], [], None, repeated=(), by=by)),
    ]


def review_document(
    source: str, cases: Sequence[Case], briefs: Briefs, figures: Sequence[Picture], commands: str
) -> Document:
    """Return the report. `briefs` has each case that was fitted, by its title."""
    each = list(briefs.values())
    doubts = [text for case in cases for text in case.remarks]
    references = [x for brief in each for x in methods.references(brief.curve.problem)]
    first = [
        Section("methods", "Methods", list(map(Prose, [*front.methods_paragraph(each), KEY]))),
        Section("finding", "Results", [Prose(_results(cases, briefs)), Summary([_table(briefs)])]),
        Section("figures", "", figures, new_page=True),
        evidence(each),
    ]
    rest = [
        Section("warnings", "Notes on the data", [Prose(x, "item") for x in doubts]),
        *(
            Section(f"outcome-{k}", name, _outcome(name, x))
            for k, (name, x) in enumerate(briefs.items(), 1)
        ),
        outline.references_section(references),
        Section(
            "repeat",
            "To repeat this analysis",
            [
                Prose("In the folder of the data, run:"),
                *(Prose(x, "code") for x in commands.splitlines()),
                Prose(versions()),
            ],
        ),
    ]
    return assembled("Publication bias and unreported results", source, first, rest)
