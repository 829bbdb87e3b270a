"""The verdict: a paragraph that a clinician can quote, and one table on the natural scale."""

import math
from collections.abc import Sequence

from glmm_pb.data.kinds import MEANINGS
from glmm_pb.data.notes import form_of
from glmm_pb.data.options import option
from glmm_pb.data.studies import Studies, notes_of
from glmm_pb.problem.flags import OF_THE_MAXIMUM, PLAINLY
from glmm_pb.problem.options import Options
from glmm_pb.problem.pose import Problem, cautions
from glmm_pb.problem.records import Estimate, Finding, leading
from glmm_pb.show.blocks import Summary, Table, significant
from glmm_pb.show.scales import Scale, percent, scale_for, share
from glmm_pb.show.text.sentences import events_favoured
from glmm_pb.support.text import capped, count_of, listing, with_article

# With fewer studies than this, the verdict says how little they can tell.
FEW = 10


def _value(problem: Problem, theta: float) -> str:
    return f"{with_article(problem.scale.natural)} of {problem.scale.to_natural(theta):.4g}"


def _target(finding: Finding) -> str:
    problem = finding.baseline.problem
    no_effect = finding.threshold is None and not problem.null and not problem.scale.one_group
    return "no effect" if no_effect else _value(problem, finding.target)


def interval_text(fit: Estimate, scale: Scale) -> str:
    """Return, for instance, "0.26 (95% CI 0.11 to 0.49)"."""
    return scale.with_limits(*leading(fit), f"{percent(fit.level)} CI ")


def headline(fit: Estimate, scale: Scale) -> str:
    """Return the estimate and its interval as a sentence."""
    problem = fit.problem
    theta, lower, upper = leading(fit)
    name = problem.scale.natural
    start = count_of(len(fit.studies), "study")
    if fit.p < 1:
        start = f"If {share(fit.p)} of studies were published, these {len(fit.studies):,}"
    if not math.isfinite(theta):
        limits = f" ({percent(fit.level)} CI {scale.spoken(lower)} to {scale.spoken(upper)})"
        return f"{start} give no finite estimate of the {name}{limits * (not math.isnan(lower))}."
    text = f"{start} give {with_article(name)} of {interval_text(fit, scale)}"
    if not problem.has_null or math.isnan(lower):
        return f"{text}."
    if problem.null or not name.endswith("ratio"):
        side = (
            "below"
            if upper < problem.null
            else "above"
            if lower > problem.null
            else "not clearly different from"
        )
        return f"{text}: {side} {problem.scale.to_natural(problem.null):.4g}."
    if lower <= 0 <= upper:
        return f"{text}: no clear difference between the arms."
    return f"{text}: {'fewer' if upper < 0 else 'more'} events in the treated arm."


def favoured(fit: Estimate) -> str:
    """Return the assumption: which studies were more likely to appear."""
    problem = fit.problem
    higher = fit.direction == "positive"
    if fit.direction == "either":
        showed = "an effect in one direction, whichever fits better"
    elif problem.scale.one_group and problem.rule.slope:
        showed = f"{events_favoured(problem, fit.direction)[0]} events"
    elif problem.null or not problem.scale.natural.endswith("ratio"):
        showed = (
            f"{with_article(problem.scale.natural)} {'above' if higher else 'below'} "
            f"{problem.scale.to_natural(problem.null):.4g}"
        )
    else:
        showed = f"{'more' if higher else 'fewer'} events"
    return "studies were more likely to appear " + problem.rule.favoured.format(showed=showed)


def missing(count: float) -> str:
    """Return, for instance, "about 8 more studies"."""
    return f"about {round(count):,} more studies" if count >= 1.5 else "just one more study"


def _shares(chosen: Sequence[float], grid: Sequence[float]) -> str:
    run = [p for p in grid if min(chosen) <= p <= max(chosen)]
    if len(chosen) > 2 and len(run) == len(chosen):
        return f"{share(max(chosen))} to {share(min(chosen))} published"
    return f"{listing(capped([share(p) for p in chosen], 5))} published"


def _movement(finding: Finding, scale: Scale) -> str:
    example = finding.example
    name = finding.baseline.problem.scale.natural
    assert example is not None
    text = (
        f"If {missing(example.unpublished)} had gone unpublished ({share(example.p)} "
        f"published), and {favoured(example)}, "
    )
    if math.isnan(example.profile_lower):
        return text + "there would be no result."
    if math.isfinite(leading(example)[0]):
        text += f"the {name} would be {interval_text(example, scale)}."
    else:
        text += (
            f"the interval would be {scale.spoken(example.profile_lower)} to "
            f"{scale.spoken(example.profile_upper)}."
        )
    known = [fit for fit in finding.fits if not math.isnan(fit.profile_lower)]
    if known and (least := min(fit.p for fit in known)) < example.p:
        low = min(fit.profile_lower for fit in known)
        high = max(fit.profile_upper for fit in known)
        text += (
            f" Down to {share(least)} published, the intervals reach from {scale.spoken(low)} "
            f"to {scale.spoken(high)}."
        )
    return text


def _tipping(finding: Finding, scale: Scale) -> list[str]:
    point = finding.tipping
    baseline = finding.baseline
    target = _target(finding)
    usual = finding.threshold is None
    if point.p is not None and point.unpublished is not None:
        event = (
            "This would stop being significant" if usual else f"The interval would reach {target}"
        )
        return [
            f"{event} if {missing(point.unpublished)} had gone unpublished ({share(point.p)} "
            f"published), and {favoured(baseline)}."
        ]
    if point.status == "none":
        held = "This stays significant" if usual else f"The interval does not reach {target}"
        count = missing(baseline.problem.unpublished(point.lowest_p))
        return [
            f"{held} at every share tried, down to {share(point.lowest_p)} published ({count}), if "
            f"{favoured(baseline)}."
        ]
    included = "This is not significant" if usual else f"The interval includes {target}"
    opening = {
        "never_significant": f"{included} even if every study was published.",
        "no_interval": "There is no interval to judge.",
        "no_threshold": "",
    }[point.status]
    return [f"{opening} {_movement(finding, scale)}".strip()]


def _odds(fit: Estimate | None) -> list[str]:
    if fit is None or math.isnan(fit.omega):
        return []
    if fit.omega == 0:
        return [f"At {share(fit.p)} published, no study would appear unless it was significant."]
    times = significant(1 / fit.omega, 2 + (1 / fit.omega < 1.1))
    return [
        f"At {share(fit.p)} published, a significant study would have to be {times} times as "
        "likely to appear as any other."
    ]


def _returns(finding: Finding) -> list[str]:
    """Say where the interval leaves the target again, below the share at which it reached it."""
    if finding.tipping.status not in ("found", "never_significant"):
        return []
    lower = [fit for fit in finding.fits if fit.p < (finding.tipping.p or 1.0)]
    sides = {
        "above": [fit.p for fit in lower if fit.profile_lower > finding.target],
        "below": [fit.p for fit in lower if fit.profile_upper < finding.target],
    }
    grid = [fit.p for fit in finding.fits]
    value = finding.baseline.problem.scale.to_natural(finding.target)
    again = " again" * (finding.tipping.status == "found")
    return [
        f"At {_shares(shares, grid)} the interval excludes {_target(finding)}{again}, and lies "
        f"{side} {value:.4g}. That rests on the assumed selection."
        for side, shares in sides.items()
        if shares
    ]


def paragraph(finding: Finding) -> list[str]:
    """Return the verdict's sentences, the estimate first."""
    baseline = finding.baseline
    scale = scale_for([finding.baseline])
    first = (
        headline(baseline, scale)
        + " The estimate is the posterior median." * baseline.problem.options.bayes
    )
    lines = [first, *_tipping(finding, scale), *_odds(finding.example), *_returns(finding)]
    if finding.tipping.flags:
        lines.append("The calculation did not settle at some shares, so do not rely on this.")
    if len(baseline.studies) < FEW:
        lines.append(
            f"With only {len(baseline.studies)} studies the data can tell little about selection, "
            "so this rests mostly on the assumption."
        )
    return lines


def table(fits: Sequence[Estimate]) -> Table:
    """Return the estimate and its interval at each share published."""
    scale = scale_for(fits)
    first = fits[0]
    cells = [scale.with_limits(*leading(fit)) for fit in fits]
    counts = [f"{fit.unpublished:,.{int(0 < fit.unpublished < 0.95)}f}" for fit in fits]
    name = f"{scale.kind.natural} ({percent(first.level)} CI)"
    columns = {"published": [share(fit.p) for fit in fits], "missing studies": counts, name: cells}
    return Table("", columns, words=[name])


def flag_lines(fits: Sequence[Estimate]) -> list[str]:
    """Return a sentence for each flag that changes what the reader should do."""
    lines = []
    for flag, plainly in PLAINLY.items():
        shares = [fit.p for fit in fits if flag in fit.flags]
        if shares and not (fits[0].problem.options.bayes and flag in OF_THE_MAXIMUM):
            lines.append(f"At {_shares(shares, [fit.p for fit in fits])}, {plainly}")
    return lines


def advice(finding: Finding) -> list[str]:
    """Return what the reader should do, or know, beyond the paragraph."""
    fits = finding.fits
    problem = finding.fits[0].problem
    options = problem.options
    lines = flag_lines(fits)
    if apart := [
        fit.p
        for fit in fits
        if options.bayes
        and options.profile
        and (fit.posterior_median < fit.profile_lower or fit.posterior_median > fit.profile_upper)
    ]:
        lines.append(
            f"At {_shares(apart, [fit.p for fit in fits])}, the estimate lies outside the "
            "interval, since its prior doubts such extreme selection. Read the two together."
        )
    two_arms = problem.scale.natural.endswith("ratio")
    if (
        two_arms
        and problem.rule.sided
        and options.direction == "auto"
        and fits[0].direction == "positive"
        and finding.baseline.theta > 0
    ):
        lines.append(
            "The treated arm has more events, and publication was assumed to exaggerate that. If "
            f"they are a harm it may hide them instead: try {option('direction', 'negative')}."
        )
    if not problem.has_null:
        unit = " per unit of time" * (problem.scale.natural == "rate")
        ask = " For a tipping point, give a value of interest as threshold (--threshold)." * (
            finding.threshold is None
        )
        lines.append(
            f"Selection was assumed to act on each study's test of {_value(problem, 0.0)}{unit}; "
            f"null (--null) changes that.{ask}"
        )
    if len(problem.studies) < FEW and not options.small_sample:
        lines.append(
            "So few studies can make the intervals too narrow: small_sample=True (--small-sample) "
            "widens them."
        )
    return lines + cautions(problem)


def basis(options: Options) -> str:
    """Say what is assumed, and where the intervals come from."""
    text = "The share published is assumed; the data cannot estimate it. "
    if not options.profile:
        return (
            text
            + "The table's intervals are quick approximations, and can be far too narrow. Do not "
            "report them."
        )
    return (
        text + "Intervals are from the profile "
        f"likelihood{', widened for a small sample' * options.small_sample}."
    )


def read_as(studies: Studies) -> list[str]:
    """Say in brief which columns were read, and what was selected, paired, combined or left out."""
    headers = dict(studies.columns)
    parts = []
    if "y1" in headers and "y0" in headers:
        for side, arm in (("1", "treated"), ("0", "control")):
            joins = {"n": "of", "f": "with non-events", "t": "in time"}
            role = next(letter for letter in joins if letter + side in headers)
            parts.append(f'{arm} = "{headers["y" + side]}" {joins[role]} "{headers[role + side]}"')
    else:
        parts = [
            f'{MEANINGS[role]} = "{name}"' for role, name in studies.columns if role != "study"
        ]
    lines = [f"Read as: {', '.join(parts)}, from {studies.source}."] * bool(parts)
    notes = [note for note in notes_of(studies) if not form_of(note).routine]
    left_out = [f"Left out: {'; '.join(capped(studies.left_out, 3))}."] * bool(studies.left_out)
    return lines + [" ".join(group) for group in (left_out, notes) if group]


def first_screen(findings: Sequence[Finding]) -> Summary:
    """Return what a curve prints. Several models follow one another."""
    blocks: list[Table | list[str]] = []
    for finding in findings:
        first, *rest = paragraph(finding)
        model = f"Model {finding.baseline.model}: " * (len(findings) > 1)
        blocks += [[model + first], rest, table(finding.fits)]
        blocks += [advice(finding)] * (len(findings) > 1)
    problem = findings[0].fits[0].problem
    own = advice(findings[0]) if len(findings) == 1 else []
    return Summary([*blocks, [*own, basis(problem.options), *read_as(problem.studies)]])
