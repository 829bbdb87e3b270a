"""What a report says, from the reviewer's answer inwards to the statistician's tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from glmm_pb.data.notes import kind_of
from glmm_pb.data.studies import as_sheet, decisions
from glmm_pb.problem.pose import cautions
from glmm_pb.show.blocks import Summary, Table
from glmm_pb.show.exports import as_csv
from glmm_pb.show.report import methods, repeat
from glmm_pb.show.report.document import Block, Document, Download, Picture, Prose, Section
from glmm_pb.show.report.pictures import Analysed, forest_pages, pictures
from glmm_pb.show.text import sentences
from glmm_pb.show.text.absolute import absolute_table
from glmm_pb.show.text.advice import advice, basis
from glmm_pb.show.text.answer import priors_table, ways_table
from glmm_pb.show.text.details import fit_tables
from glmm_pb.show.text.first_screen import leading_blocks, tables
from glmm_pb.show.text.moderators import subgroups_summary
from glmm_pb.show.text.published import read_as
from glmm_pb.show.text.reported import rules_summary
from glmm_pb.support.advice import for_reader, worded
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import capped, only_if

Figures = Mapping[str, Picture]
_LIMIT = (
    "This allows for some forms of selective publication. It cannot show that there is no bias."
)


def _finding(done: Analysed, figures: Figures) -> list[Block]:
    several = len(done.findings) > 1
    leading = [x for finding in done.findings for x in leading_blocks(finding, several) if x]
    blocks: list[Block] = [
        *(Summary([x]) if isinstance(x, Table) else Prose(" ".join(x), "lead") for x in leading),
        figures["sensitivity"],
    ]
    for finding in done.findings:
        *terms, table = tables(finding, posterior=False)
        if several and isinstance(table, Table):
            table = replace(table, title=f"Model {finding.baseline.model}")
        blocks.append(Summary([*terms, table, advice(finding)]))
    return [
        *blocks,
        *(figure for name, figure in figures.items() if name.startswith("bubble")),
        Prose(f"{basis(done.problem.options)} {_LIMIT}"),
        *(Prose(f"As published: {x}") for x in done.lines),
        Summary([read_as(done.problem.studies, doubts=False)]),
    ]


def _doubts(done: Analysed) -> list[str]:
    studies = done.problem.given
    lines = [f"Left out: {reason}." for reason in capped(studies.left_out, 40)]
    lines += [note for note in studies.notes if kind_of(note) == "check"]
    lines += [caution for sweep in done.sweeps for caution in cautions(sweep.first.problem)]
    return list(dict.fromkeys(worded(x, for_reader) for x in (*lines, *done.warnings)))


def _for_reader(block: Block) -> Block:
    """Return a block whose advice names no option, since a reader can set none."""
    if isinstance(block, Prose):
        return replace(block, text=worded(block.text, for_reader))
    return block.worded(for_reader) if isinstance(block, Summary) else block


def _unsaid(block: Block, said: Sequence[str]) -> Block:
    """Return a summary without the lines that repeat what an earlier section has said."""
    if not isinstance(block, Summary):
        return block
    return Summary(
        [
            part if isinstance(part, Table) else [x for x in part if not any(map(x.endswith, said))]
            for part in block.blocks
        ]
    )


def _priors(done: Analysed) -> list[Block]:
    if not done.priors:
        return []
    lines = []
    if methods.COCHRANE_PRIORS in done.priors:
        lines.append(
            "The Cochrane priors expect small effects, so they pull any estimate towards no "
            "effect. That is no sign of missing studies."
        )
    return [
        Summary([ways_table(next(iter(done.priors.values()))), priors_table(done.priors), lines])
    ]


def _companions(done: Analysed, figures: Figures) -> list[Block]:
    blocks: list[Block] = []
    for name, x in done.companions.items():
        blocks += [
            Prose(name, "heading"),
            Prose(f"Not run. {worded(x.advice, for_reader)}") if isinstance(x, InputError) else x,
        ]
    if done.problem.options.moderators or done.problem.exempt.any() or done.problem.options.common:
        blocks.insert(
            0, Prose("These take no account of moderators, exempt studies or a common effect.")
        )
    return [*blocks, figures["funnel"]]


def _methods(done: Analysed) -> list[Block]:
    ran = [name for name, x in done.companions.items() if not isinstance(x, InputError)]
    text, references = methods.methods(
        done.findings,
        done.rules,
        ran + only_if(done.registry, ["Registered trials"]),
        None if done.absolute is None else float(done.absolute["control_risk"].iloc[0]),
        repeated=done.priors,
        by=done.extras["by"],
    )
    return [Prose(text), Prose("References", "heading"), *(Prose(x, "item") for x in references)]


def _data(done: Analysed) -> list[Block]:
    problem = done.problem
    used = [
        *problem.moderators.columns,
        *(done.subgroups.problem.moderators.columns if done.subgroups else ()),
    ]
    csv = as_csv(as_sheet(problem.given, used)).encode("utf-8-sig", "backslashreplace")
    return [
        *forest_pages(done),
        fit_tables.data_summary(problem.studies, used),
        Download("studies.csv", "Save these data as CSV", csv),
    ]


def _results(done: Analysed, figures: Figures) -> list[Block]:
    several = len(done.sweeps) > 1
    findings = [sentences.finding_of(x, several) for x in done.sweeps if x.tipping]
    return [
        Summary([fit_tables.assumptions(done.sweeps), *fit_tables.results(done.sweeps), findings]),
        *(figures[name] for name in ("rules", "selection", "profile") if name in figures),
    ]


def document_of(done: Analysed, suffix: str) -> Document:
    """Return the report. `suffix` is that of the file that it will be."""
    figures = pictures(done)
    problem = done.problem
    doubts = _doubts(done)
    absolute = done.absolute
    problems = [sweep.first.problem for sweep in done.sweeps]
    first = [
        Section("finding", "Finding", list(map(_for_reader, _finding(done, figures)))),
        Section("warnings", "Warnings", [Prose(x, "item") for x in doubts] or [Prose("None.")]),
    ]
    rest: dict[tuple[str, str], Sequence[Block]] = {
        ("absolute", "In absolute terms"): []
        if absolute is None
        else [Summary([absolute_table(absolute, problem.options.level)])],
        ("subgroups", "Subgroups"): []
        if done.subgroups is None
        else [subgroups_summary(done.subgroups), *forest_pages(done, grouped=True)],
        ("registry", "Registered trials that never appeared"): [*filter(None, [done.registry])],
        ("priors", "How far the answer rests on its priors"): _priors(done),
        ("rules", "The cautious view under other rules"): only_if(
            not problem.exempt.all(), [rules_summary(done.rules, problem.rule.name)]
        ),
        ("data", "The studies"): _data(done),
        ("methods", "Methods"): _methods(done),
        ("results", "For the statistician"): _results(done, figures),
        ("companions", "Companion methods"): _companions(done, figures),
        ("repeat", "To repeat this analysis"): [
            Prose("Save the table of studies above as studies.csv, and run:"),
            Prose(repeat.command(problems, done.extras, suffix), "code"),
            *map(Prose, repeat.beyond_flags(problem)),
            Prose(repeat.versions()),
        ],
    }
    said = [*doubts, *decisions(problem.studies), *read_as(problem.studies)]
    said += sentences.model_choices(problem)
    said = [text for line in said if (text := worded(line, for_reader))]
    sections = [
        Section(name, title, [_unsaid(_for_reader(block), said) for block in blocks])
        for (name, title), blocks in rest.items()
        if blocks
    ]
    return Document("Publication-bias analysis", problem.studies.source, first + sections)
