"""What a report says, from the reviewer's answer inwards to the statistician's tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from glmm_pb.data.notes import kind_of
from glmm_pb.problem.pose import cautions
from glmm_pb.problem.records import Estimate, Finding, Sweep
from glmm_pb.show.blocks import Summary
from glmm_pb.show.exports import as_csv
from glmm_pb.show.plots.curves import draw_profile
from glmm_pb.show.plots.forest import draw_forest, forest_height
from glmm_pb.show.plots.sensitivity import draw_sensitivity
from glmm_pb.show.plots.studies import draw_funnel, draw_selection
from glmm_pb.show.report import report_text
from glmm_pb.show.report.document import Block, Document, Download, Picture, Prose, Section
from glmm_pb.show.scales import share
from glmm_pb.show.text import fit_tables, sentences, verdict
from glmm_pb.show.text.reported import absolute_table, rules_summary
from glmm_pb.support.arrays import Array
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import capped

# The rows of a forest plot that fit on a page.
_PAGE = 45


@dataclass(frozen=True, kw_only=True)
class Analysed:
    """Everything that was computed for a report."""

    # One of each for every model, and the first model's finding under every rule.
    findings: Sequence[Finding]
    sweeps: Sequence[Sweep]
    rules: Sequence[Finding]
    # The first model's P value and the like, and its fit near p = 0.7 with that fit's profile.
    lines: Sequence[str]
    example: Estimate
    profile: tuple[Array, Array]
    absolute: pd.DataFrame | None
    registry: Summary | None
    companions: Mapping[str, Summary | InputError]
    filled: tuple[float, Sequence[float], Sequence[float]] | None
    warnings: Sequence[str]
    # The report's own options, beyond the analysis's.
    extras: Mapping[str, Any]


def _forest(done: Analysed, part: slice) -> Picture:
    problem = done.example.problem
    fits = [done.findings[0].baseline, *[done.example] * (done.example.p < 1)]
    labels = problem.studies.labels[part]
    count = len(problem.studies)
    first = range(count)[part][0] + 1
    last = range(count)[part][-1] + 1
    caption = "Each study's own estimate, and the pooled estimates as diamonds."
    return Picture(
        "forest",
        caption + f" Studies {first} to {last} of {count}." * (len(labels) < count),
        partial(draw_forest, problem, fits, desirable=done.extras["desirable"], part=part),
        (7.0, forest_height(labels, len(fits) * (last == count))),
    )


def _forest_pages(done: Analysed) -> list[Picture]:
    labels = done.example.studies.labels
    size = _PAGE if forest_height(labels, 0) <= forest_height([""] * len(labels), 0) else 26
    # Thousands of studies get one tall plot, which labels only some.
    size = size if len(labels) <= 10 * size else len(labels)
    return [_forest(done, slice(k, k + size)) for k in range(0, len(labels), size)]


def pictures(done: Analysed) -> dict[str, Picture]:
    """Return each figure by its name."""
    example = done.example
    at = f"model {done.example.model} with {share(done.example.p)} published"
    found = [
        Picture(
            "sensitivity",
            "The pooled estimate and its interval, as more studies are assumed to be missing.",
            partial(draw_sensitivity, done.findings),
        ),
        Picture(
            "rules",
            "The estimate (with markers) and its interval (thin lines) under each rule of "
            "selection.",
            partial(draw_sensitivity, done.rules),
            (5.6, 4.6),
        ),
        _forest(done, slice(None)),
        Picture(
            "funnel",
            "The funnel plot, with any studies that trim and fill adds.",
            partial(draw_funnel, example.problem, done.filled),
        ),
    ]
    if np.isfinite(done.profile[1]).any():
        found.append(
            Picture(
                "profile",
                f"The profile likelihood of {at}.",
                partial(draw_profile, example, *done.profile),
            )
        )
    if example.p < 1 and example.tau >= 0:
        found.append(
            Picture(
                "selection", f"The selection function of {at}.", partial(draw_selection, example)
            )
        )
    return {picture.name: picture for picture in found}


def _finding(done: Analysed, figure: Picture) -> list[Block]:
    several = len(done.findings) > 1
    problem = done.example.problem
    blocks: list[Block] = []
    for finding in done.findings:
        first, *rest = verdict.paragraph(finding)
        blocks += [
            Prose(f"Model {finding.baseline.model}: " * several + first, "lead"),
            Prose(" ".join(rest), "lead"),
        ]
    blocks.append(figure)
    for finding in done.findings:
        title = f"Model {finding.baseline.model}" * several
        blocks.append(
            Summary([replace(verdict.table(finding.fits), title=title), verdict.advice(finding)])
        )
    limit = (
        "This shows how the result would change under one form of selective publication. It "
        "cannot show that there is no bias."
    )
    blocks += [
        Prose(f"{verdict.basis(problem.options)} {limit}"),
        *(Prose(f"As published: {x}") for x in done.lines),
    ]
    return [*blocks, Summary([verdict.read_as(problem.studies)])]


def _doubts(done: Analysed) -> list[str]:
    studies = done.example.studies
    lines = [f"Left out: {reason}." for reason in capped(studies.left_out, 40)]
    lines += [note for note in studies.notes if kind_of(note) == "check"]
    lines += [caution for sweep in done.sweeps for caution in cautions(sweep.first.problem)]
    return list(dict.fromkeys([*lines, *done.warnings]))


def document_of(done: Analysed) -> Document:
    """Return the report."""
    figures = pictures(done)
    problem = done.example.problem
    ran = [name for name, x in done.companions.items() if not isinstance(x, InputError)]
    risk = None if done.absolute is None else float(done.absolute["control_risk"].iloc[0])
    methods, references = report_text.methods(
        done.findings, done.rules, ran + ["Registered trials"] * bool(done.registry), risk
    )
    companions: list[Block] = []
    for name, x in done.companions.items():
        companions += [
            Prose(name, "heading"),
            Prose(f"Not run. {x}") if isinstance(x, InputError) else x,
        ]
    csv = Download(
        "studies.csv", "Save these data as CSV", as_csv(problem.given.table).encode("utf-8-sig")
    )
    command = report_text.command([sweep.first.problem for sweep in done.sweeps], done.extras)
    parts: dict[tuple[str, str], Sequence[Block]] = {
        ("finding", "Finding"): _finding(done, figures["sensitivity"]),
        ("warnings", "Warnings"): [Prose(line, "item") for line in _doubts(done)]
        or [Prose("None.")],
        ("absolute", "In absolute terms"): []
        if done.absolute is None
        else [Summary([absolute_table(done.absolute, problem.options.level)])],
        ("registry", "Registered trials that never appeared"): [done.registry]
        if done.registry
        else [],
        ("rules", "Other ways in which studies could go missing"): [
            rules_summary(done.rules),
            *[figures["rules"]] * (len(done.rules) > 1),
        ],
        ("data", "The studies"): [
            *_forest_pages(done),
            fit_tables.data_summary(problem.studies),
            csv,
        ],
        ("methods", "Methods"): [
            Prose(methods),
            Prose("References", "heading"),
            *(Prose(x, "item") for x in references),
        ],
        ("results", "For the statistician"): [
            Summary(
                [
                    fit_tables.assumptions(done.sweeps),
                    *fit_tables.results(done.sweeps),
                    [
                        sentences.finding_of(x, len(done.sweeps) > 1)
                        for x in done.sweeps
                        if x.tipping
                    ],
                ]
            ),
            *(figures[name] for name in ("selection", "profile") if name in figures),
        ],
        ("companions", "Companion methods"): [*companions, figures["funnel"]],
        ("repeat", "To repeat this analysis"): [
            Prose("Save the data above as studies.csv, and run:"),
            Prose(command, "code"),
            Prose(report_text.versions()),
        ],
    }
    sections = [Section(name, title, blocks) for (name, title), blocks in parts.items() if blocks]
    return Document("Publication-bias sensitivity analysis", problem.studies.source, sections)
