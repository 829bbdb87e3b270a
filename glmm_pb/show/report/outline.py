"""What the report of one outcome says: pages to paste, and then a supplement."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from glmm_pb.problem.pose import Problem, cautions
from glmm_pb.show.blocks import Summary, Table
from glmm_pb.show.exports import as_csv
from glmm_pb.show.report import evidence, front, methods
from glmm_pb.show.report.document import (
    Block,
    Document,
    Download,
    Picture,
    Prose,
    Section,
    assembled,
)
from glmm_pb.show.report.pictures import Analysed, Brief, forest_pages, short_forest
from glmm_pb.show.report.repeat import beyond_flags, cluster_column, command, versions
from glmm_pb.show.text import sentences
from glmm_pb.show.text.absolute import absolute_table
from glmm_pb.show.text.advice import advice, basis, fitting
from glmm_pb.show.text.answer import estimates_table, priors_table, unreported_summary, ways_table
from glmm_pb.show.text.details import classical, fit_tables
from glmm_pb.show.text.first_screen import tables
from glmm_pb.show.text.moderators import subgroups_summary
from glmm_pb.show.text.published import subject_of
from glmm_pb.show.text.reported import rules_summary
from glmm_pb.show.text.verdict import paragraph
from glmm_pb.studies.kinds import MEANINGS
from glmm_pb.studies.notes import kind_of
from glmm_pb.studies.studies import as_sheet, decisions, dropped
from glmm_pb.support.advice import for_reader, worded
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import capped, only_if

Figures = Mapping[str, Picture]
_LIMIT = "These analyses cover only some forms of bias, and cannot show that there is none."


def _titled(table: Table | list[str], title: str) -> Table | list[str]:
    return replace(table, title=title) if isinstance(table, Table) else table


def _shares(done: Analysed, figures: Figures) -> list[Block]:
    several = len(done.curves) > 1
    blocks: list[Block] = []
    for curve in done.curves:
        *terms, table = tables(curve, posterior=False)
        if several:
            table = _titled(table, f"Model {curve.baseline.model}")
            blocks.append(Prose(f"Model {curve.baseline.model}: {' '.join(paragraph(curve))}"))
        notes = [*advice(curve), *fitting(curve)]
        blocks.append(Summary([*(_titled(x, "The moderators") for x in terms), table, notes]))
    bubbles = [figure for name, figure in figures.items() if name.startswith("bubble")]
    return [*blocks, *bubbles, Prose(basis(done.problem.options))]


def _doubts(done: Analysed) -> list[str]:
    studies = done.problem.given
    lines = [f"Left out: {reason}." for reason in capped(dropped(studies), 40)]
    lines += [note for note in studies.notes if kind_of(note) == "check"]
    lines += [caution for curve in done.curves for caution in cautions(curve.problem)]
    return list(dict.fromkeys(worded(x, for_reader) for x in (*lines, *done.warnings)))


def _unsaid(block: Block, said: Sequence[str]) -> Block:
    """Return a summary without the lines that repeat what an earlier section has said."""
    if not isinstance(block, Summary):
        return block
    return Summary(
        [
            part if isinstance(part, Table) else [x for x in part if not any(map(x.endswith, said))]
            for part in block.worded(for_reader).blocks
        ]
    )


def _priors(done: Analysed) -> list[Block]:
    if not done.priors:
        return []
    answer = next(iter(done.priors.values()))
    caveat = "The Cochrane priors expect small effects, whether or not there is bias."
    blocks = [
        _titled(estimates_table(answer, answer.baseline), "The estimate under each kind of bias"),
        _titled(ways_table(answer), "Each model of bias, before and after the data"),
        _titled(priors_table(done.priors), "The adjusted estimate under other priors"),
        only_if(methods.COCHRANE_PRIORS in done.priors, [caveat]),
    ]
    return [Summary(blocks)]


def _unreported(done: Analysed) -> list[Block]:
    answer = done.curves[0].answer
    blocks: list[Block] = []
    if answer is not None and answer.unreported is not None:
        _, lines, table = unreported_summary(answer.unreported).blocks
        blocks.append(
            Summary([lines, _titled(table, "Each way in which results may have been withheld")])
        )
    return blocks + [x for x in [done.registry] if x is not None]


def usual_methods(brief: Brief) -> Summary:
    """Return the usual methods beside ours, and their risk differences."""
    fit = brief.curve.baseline
    studies = fit.problem.studies
    blocks = [*classical.beside_ours(fit, brief.usual), classical.conventions(studies)]
    if brief.differences:
        table = classical.classical_table(studies, brief.differences, fit.level, difference=True)
        blocks.append(_titled(table, "The risk difference, with no adjustment for bias"))
    return Summary(blocks)


def subgroup_blocks(brief: Brief) -> list[Block]:
    """Return an outcome's subgroups in words and as a forest plot, if it has any."""
    if (grouped := brief.subgroups) is None:
        return []
    return [subgroups_summary(grouped), *forest_pages(brief.curve, grouped)]


def _companions(done: Analysed, figures: Figures) -> list[Block]:
    problem = done.problem
    blocks: list[Block] = []
    if problem.options.moderators or problem.exempt.any() or problem.options.common:
        blocks.append(
            Prose("These take no account of moderators, exempt studies or a common effect.")
        )
    if problem.effects.normals.is_mixed:
        blocks.append(Prose("These take the true effects to be normal."))
    for name, x in done.companions.items():
        blocks += [
            Prose(name, "heading"),
            Prose(f"Not run. {worded(x.advice, for_reader)}")
            if isinstance(x, InputError)
            else Summary([_titled(part, name) for part in x.blocks]),
        ]
    return [*blocks, figures["funnel"]]


def references_section(references: Sequence[str]) -> Section:
    """Return these references once each, with those of the evidence's section."""
    listed = sorted({*references, *evidence.REFERENCES})
    return Section("references", "References", [Prose(x, "item") for x in listed])


def data_blocks(problem: Problem, others: Sequence[str], file: str) -> list[Block]:
    """Return the table of studies under headers in words, and the same as a file."""
    others = list(dict.fromkeys([*problem.columns, *others]))
    sheet = as_sheet(problem.given, others).assign(**cluster_column(problem))
    lines, table = fit_tables.data_summary(problem.studies, others).blocks
    assert isinstance(table, Table)
    own = problem.scale.columns
    columns = {MEANINGS[x] if x in own else x: cells for x, cells in table.columns.items()}
    title = "The studies" + only_if(
        problem.given._withheld, ". NR marks a result that was not reported"
    )
    return [
        Summary([lines, Table(title, columns)]),
        Download(
            file, "Save these data as CSV", as_csv(sheet).encode("utf-8-sig", "backslashreplace")
        ),
    ]


def _data(done: Analysed) -> list[Block]:
    problem = done.problem
    grouped = done.brief.subgroups.problem.moderators.columns if done.brief.subgroups else ()
    _, whole = short_forest(done.curves[0])
    return [
        *([] if whole else forest_pages(done.curves[0])),
        *data_blocks(problem, grouped, "studies.csv"),
    ]


def _results(done: Analysed, figures: Figures) -> list[Block]:
    fits = [curve.fits for curve in done.curves]
    blocks = [
        fit_tables.assumptions(fits),
        *fit_tables.results(fits),
        sentences.tipping_lines(done.curves),
    ]
    shown = (figures[name] for name in ("rules", "selection", "profile") if name in figures)
    return [Summary(blocks), *shown]


def _supplement(done: Analysed, figures: Figures, suffix: str) -> list[Section]:
    problem = done.problem
    ran = [name for name, x in done.companions.items() if not isinstance(x, InputError)]
    ran += only_if(done.registry, ["Registered trials"])
    text = methods.methods(
        done.curves,
        done.rules,
        ran,
        None if done.absolute is None else float(done.absolute["control_risk"].iloc[0]),
        repeated=done.priors,
        by=done.extras["by"],
    )
    parts: dict[tuple[str, str], Sequence[Block]] = {
        ("data", "The studies"): _data(done),
        ("unreported", "Trials that reported no result"): _unreported(done),
        ("shares", "The sensitivity analysis"): _shares(done, figures),
        ("absolute", "In absolute terms"): []
        if done.absolute is None
        else [Summary([absolute_table(done.absolute, problem.options.level)])],
        ("subgroups", "Subgroups"): subgroup_blocks(done.brief),
        ("usual", "The usual methods"): [usual_methods(done.brief)],
        ("priors", "The adjusted estimate, its models and its priors"): _priors(done),
        ("rules", "The sensitivity analysis under other rules"): only_if(
            not problem.exempt.all(), [rules_summary(done.rules, problem.rule.name)]
        ),
        ("results", "For the statistician"): _results(done, figures),
        ("companions", "Companion methods"): _companions(done, figures),
        ("full-methods", "Full methods"): [Prose(text)],
    }
    doubts = _doubts(done)
    said = [*doubts, *decisions(problem.studies), *sentences.model_choices(problem)]
    said = [text for line in said if (text := worded(line, for_reader))]
    repeating = [
        Prose("Save the table of studies as studies.csv, and run:"),
        Prose(
            command([curve.problem for curve in done.curves], done.extras, suffix),
            "code",
        ),
        *map(Prose, beyond_flags(problem)),
        Prose(versions()),
    ]
    return [
        Section("warnings", "Warnings", [Prose(x, "item") for x in doubts]),
        *(Section(*key, [_unsaid(x, said) for x in blocks]) for key, blocks in parts.items()),
        references_section(methods.references(problem, ran, done.priors)),
        Section("repeat", "To repeat this analysis", repeating),
    ]


def document_of(done: Analysed, figures: Figures, suffix: str) -> Document:
    """Return the report. `suffix` is that of the file that it will be."""
    studies = done.problem.given
    results = front.results_paragraph(done.brief)
    results += f" Table 1 and Figures 1 and 2 give the estimates. {_LIMIT}"
    results += only_if(_doubts(done), " Section S1 of the supplement has cautions about the data.")
    short, whole = short_forest(done.curves[0])
    first = [
        Section("methods", "Methods", list(map(Prose, front.methods_paragraph([done.brief])))),
        Section("finding", "Results", [Prose(results), Summary([front.main_table(done.brief)])]),
        Section(
            "figures",
            "",
            [figures["forest"] if whole else short, figures["sensitivity"]],
            new_page=True,
        ),
        evidence.evidence([done.brief]),
    ]
    title = "Publication-bias analysis" + only_if(subject_of(studies), f": {subject_of(studies)}")
    return assembled(title, studies.source, first, _supplement(done, figures, suffix))
