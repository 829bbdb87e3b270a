"""What a curve prints: the answer, the cautious view, one table, and how the data were read."""

from collections.abc import Sequence

from glmm_pb.problem.pose import cautions
from glmm_pb.problem.records import Averaged, Estimate, Finding, shown_limits
from glmm_pb.show.blocks import Summary, Table
from glmm_pb.show.scales import percent, scale_for
from glmm_pb.show.text.advice import advice, basis
from glmm_pb.show.text.answer import answer_lines, answer_table, share_columns, stories_table
from glmm_pb.show.text.moderators import coefficient_table
from glmm_pb.show.text.published import headline, outcome_line, read_as
from glmm_pb.show.text.verdict import paragraph
from glmm_pb.support.text import only_if


def _estimates(finding: Finding) -> Table:
    fits = finding.fits
    scale = scale_for(fits)
    columns = share_columns([fit.p for fit in fits], [fit.unpublished for fit in fits])
    columns[f"{scale.name} ({percent(fits[0].level)} CI)"] = [
        scale.of_fit(fit, wider=shown_limits(finding, fit)) for fit in fits
    ]
    title = "The estimates take selection to exaggerate the harm. The intervals also let it hide it"
    return Table(only_if(finding.hidden, title), columns, words=list(columns)[2:])


def opening(
    baseline: Estimate, answer: Averaged | None, model: str = ""
) -> list[Table | list[str]]:
    """Return the blocks that need no cautious view: what was published, and the averaged answer."""
    published = only_if(model, f"Model {model}: ") + headline(baseline, scale_for([baseline]))
    blocks: list[Table | list[str]] = [outcome_line(baseline.studies), [published]]
    if answer is not None and answer.allows_bias:
        blocks += [answer_lines(answer, baseline), stories_table(answer)]
    return blocks


def tables(finding: Finding, *, posterior: bool = True) -> list[Table | list[str]]:
    """Return the moderators' table if there is one, and the table of shares published."""
    fits = finding.fits
    problem = fits[0].problem
    found = [coefficient_table(problem, finding.moderators)] if finding.moderators else []
    table = _estimates(finding) if finding.answer is None else answer_table(finding.answer, finding)
    if posterior and problem.options.bayes:
        scale = scale_for(fits)
        shown = [fit for fit in fits if fit.p < 1 or finding.answer is None]
        if not isinstance(table, Table):
            shown = list(fits)
            table = Table("", share_columns([1.0] * len(fits), [0.0] * len(fits)))
        name = f"posterior median, {problem.rule.name} ({percent(fits[0].level)} credible)"
        cells = [
            scale.with_limits(x.posterior_median, x.posterior_lower, x.posterior_upper)
            for x in shown
        ]
        table = Table("", table.columns | {name: cells}, words=[*table.words, name])
    return [*found, table]


def first_screen(findings: Sequence[Finding]) -> Summary:
    """Return what a curve prints. Several models follow one another."""
    several = len(findings) > 1
    blocks: list[Table | list[str]] = []
    notes = []
    for finding in findings:
        notes = advice(finding) + cautions(finding.fits[0].problem)
        first = opening(finding.baseline, finding.answer, only_if(several, finding.baseline.model))
        # The outcome is named once.
        blocks += first[bool(blocks) :]
        blocks += [[" ".join(paragraph(finding)[1:])], *tables(finding), only_if(several, notes)]
    problem = findings[0].fits[0].problem
    closing = [*only_if(not several, notes), basis(problem.options), *read_as(problem.studies)]
    return Summary([*blocks, closing])
