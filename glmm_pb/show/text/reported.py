"""Words for the rest of a reviewer's paragraph, and for many verdicts at once."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from glmm_pb.problem.flags import REGISTRY_PLAINLY
from glmm_pb.problem.pose import Problem, cautions
from glmm_pb.problem.records import Estimate, Finding, Reported, Tipping, leading
from glmm_pb.problem.rules import RULES
from glmm_pb.show.blocks import Summary, Table, significant
from glmm_pb.show.scales import Scale, percent, scale_for, share
from glmm_pb.show.text import verdict
from glmm_pb.support.text import capped, count_of, listing, some, with_article


def fit_lines(fit: Estimate, reported: Reported) -> list[str]:
    """Return one fit's estimate, P value, I² and prediction interval."""
    i_squared, p_value, prediction = reported
    scale = scale_for([fit])
    parts = []
    if not math.isnan(p_value):
        parts.append("P < 0.001" if p_value < 0.001 else f"P = {significant(p_value, 2)}")
    if not math.isnan(i_squared):
        parts.append(f"I² = {i_squared:.0%}")
    if not math.isnan(prediction[0]):
        parts.append(
            f"{percent(fit.level)} prediction interval {' to '.join(map(scale.spoken, prediction))}"
        )
    lines = [
        verdict.headline(fit, scale)
        + " The estimate is the posterior median." * fit.problem.options.bayes
    ]
    lines += [f"{'; '.join(parts)}."] * bool(parts)
    return lines + ["That interval is a quick approximation, and can be far too narrow."] * (
        not fit.problem.options.profile
    )


def _per_1000(value: float) -> str:
    size = f"{abs(value):,.0f}" if abs(value) >= 0.95 else significant(abs(value), 1)
    return "none" if math.isnan(value) else f"{size} {'fewer' if value < 0 else 'more'}"


def _needed(value: float, difference: float) -> str:
    if not math.isfinite(value):
        return "none" if math.isnan(value) else "infinity"
    return f"{value:,.0f} to {'prevent' if difference < 0 else 'cause'} one"


def absolute_words(table: pd.DataFrame) -> pd.DataFrame:
    """Return absolute effects with each row's difference and number needed to treat in words."""
    differences = []
    numbers = []
    for row in table.itertuples():
        low = row.per_1000_lower
        high = row.per_1000_upper
        if low < 0 < high:
            # No effect is an infinite number to treat, so the interval passes through infinity.
            limits = (
                f"{_needed(row.nnt_at_lower, low)}, through no effect, to "
                f"{_needed(row.nnt_at_upper, high)}"
            )
        else:
            limits = " to ".join(
                f"{x:,.0f}".replace("inf", "infinity")
                for x in sorted((row.nnt_at_lower, row.nnt_at_upper))
            )
        known = not math.isnan(low)
        differences.append(
            _per_1000(row.per_1000) + f" ({_per_1000(low)} to {_per_1000(high)})" * known
        )
        numbers.append(_needed(row.nnt, row.per_1000) + f" ({limits})" * known)
    return table.assign(difference=differences, needed_to_treat=numbers)


def absolute_table(table: pd.DataFrame, level: float) -> Table:
    """Return the printed form of what `absolute_words` gave."""
    columns = {
        "published": [share(p) for p in table["p"]],
        f"events per 1,000 ({percent(level)} CI)": list(table["difference"]),
        "number needed to treat": list(table["needed_to_treat"]),
    }
    title = f"If {1000 * table['control_risk'].iloc[0]:.3g} in 1,000 controls have an event"
    return Table(title, columns, words=list(columns)[1:])


def outcome_of(tipping: Tipping, threshold: bool) -> str:
    """Return a verdict in a few words."""
    if tipping.p is not None and tipping.unpublished is not None:
        event = "reaches the threshold" if threshold else "falls"
        return (
            f"{event} with {max(1, round(tipping.unpublished)):,} missing ({share(tipping.p)} "
            "published)"
        )
    return {
        "none": f"holds down to {share(tipping.lowest_p)} published",
        "never_significant": "includes the threshold as published"
        if threshold
        else "not significant as published",
        "no_interval": "no interval",
        "no_threshold": "no null or threshold to judge by",
    }[tipping.status]


def brief(finding: Finding) -> dict[str, str]:
    """Return a finding's cells in a table of several."""
    estimate = scale_for([finding.baseline]).with_limits(*leading(finding.baseline))
    return {
        "estimate": estimate,
        "verdict": outcome_of(finding.tipping, finding.threshold is not None),
    }


def rules_summary(findings: Sequence[Finding]) -> Summary:
    """Return the rules side by side, and which overturns the finding soonest."""
    scale = scale_for(findings[0].fits)
    names = [x.baseline.problem.rule.title for x in findings]
    meanings = [
        f"{name.capitalize()}: {verdict.favoured(x.baseline)}."
        for name, x in zip(names, findings, strict=True)
    ]
    if left := [rule.title for rule in RULES.values() if rule.title not in names]:
        meanings.append(
            f"Not fitted: {listing(left)}. A step rule favours significant studies, but no null "
            "was given, and every study differs significantly from the default. To compare the "
            "rules, give null (--null)."
        )
    if len(findings) == 1:
        return Summary([meanings])
    columns = {"published": [*(share(fit.p) for fit in findings[0].fits), "verdict"]}
    for name, finding in zip(names, findings, strict=True):
        columns[name] = [
            *(scale.with_limits(*leading(fit)) for fit in finding.fits),
            brief(finding)["verdict"],
        ]
    found = [
        (x.tipping.p, name, x.tipping.unpublished)
        for x, name in zip(findings, names, strict=True)
        if x.tipping.p and x.tipping.unpublished is not None
    ]
    if found:
        p, name, count = max(found)
        said = (
            f"The rule that overturns the finding soonest is {name}, with "
            f"{verdict.missing(count)} ({share(p)} published)."
        )
    elif findings[0].tipping.status == "none":
        said = "No rule overturns the finding at any share tried."
    else:
        said = f"There is no finding for a rule to overturn: {brief(findings[0])['verdict']}."
    title = f"{scale.kind.natural.capitalize()} ({percent(findings[0].baseline.level)} CI)"
    doubts = [
        f"{name.capitalize()}: {line[0].lower()}{line[1:]}"
        for name, x in zip(names, findings, strict=True)
        for line in verdict.flag_lines(x.fits)
    ]
    return Summary([[said], meanings, Table(title, columns, words=names), doubts])


def registry_summary(problem: Problem, row: Mapping[str, Any], plain: Estimate) -> Summary:
    """Return what a fit with registered trials prints."""
    numbers = row["theta"], row["profile_lower"], row["profile_upper"]
    scale = Scale(problem.studies, [numbers[2] - numbers[1]])
    level = f"{percent(plain.level)} CI "
    lines = [
        f"Allowing for {count_of(row['unpublished'], 'registered trial')} that never appeared, the "
        f"{len(problem.studies):,} published "
        f"studies give {with_article(scale.kind.natural)} of {scale.with_limits(*numbers, level)}. "
        f"On their own they give {verdict.interval_text(plain, scale)}.",
        "Publication is taken to depend on a trial's size and its true effect, and the list of "
        "trials to be complete. These are maximum-likelihood estimates, with profile intervals.",
    ]
    lines += [REGISTRY_PLAINLY[flag] for flag in row["flags"] if flag in REGISTRY_PLAINLY]
    return Summary([lines, cautions(problem) + verdict.read_as(problem.studies)])


def leave_one_out_summary(
    whole: Finding, labels: Sequence[str], findings: Sequence[Finding]
) -> Summary:
    """Return whether the verdict hangs on one study, and the verdict without each."""

    def stands(finding: Finding) -> bool:
        return finding.tipping.status in ("found", "none")

    pairs = list(zip(labels, findings, strict=True))
    if decisive := [label for label, finding in pairs if stands(finding) != stands(whole)]:
        what = (
            "whether the finding is significant"
            if whole.threshold is None
            else "whether the interval includes the threshold"
        )
        lines = [
            f"The verdict hangs on one study: leaving out {listing(capped(decisive), last='or')} "
            f"changes {what}."
        ]
    else:
        lines = ["No one study decides the verdict."] * (whole.tipping.status != "no_threshold")
    if counts := [(x.tipping.unpublished, label) for label, x in pairs if x.tipping.unpublished]:
        least, weakest = min(counts)
        most, strongest = max(counts)
        if (least := max(1, round(least))) < (most := round(most)):
            lines.append(
                f"The missing studies that it takes run from {least:,} (without {weakest}) to "
                f"{most:,} (without {strongest})."
            )
    rows = [brief(finding) for finding in findings]
    name = f"{whole.baseline.problem.scale.natural} ({percent(whole.baseline.level)} CI)"
    columns = {
        "left out": list(labels),
        name: [row["estimate"] for row in rows],
        "verdict": [row["verdict"] for row in rows],
    }
    return Summary(
        [
            verdict.paragraph(whole),
            lines,
            Table("", columns, words=list(columns)),
            verdict.read_as(whole.baseline.problem.studies),
        ]
    )


def screen_summary(source: str, table: pd.DataFrame, level: float) -> Summary:
    """Return a row for each analysis, and then why any was not fitted or needs a look."""
    columns = {"analysis": list(table["analysis"])}
    if any(table["name"]):
        columns["name"] = [name if len(name) <= 40 else name[:39] + "…" for name in table["name"]]
    columns["studies"] = ["" if pd.isna(count) else f"{count:,.0f}" for count in table["studies"]]
    measures = set(table["measure"]) - {""}
    estimates = (
        table["estimate"] if len(measures) < 2 else table["measure"] + " " + table["estimate"]
    )
    columns[f"{measures.pop() if len(measures) == 1 else 'estimate'} ({percent(level)} CI)"] = list(
        estimates
    )
    columns["verdict"] = list(table["verdict"])
    remarks: dict[str, list[str]] = defaultdict(list)
    for row in table.itertuples():
        for text in filter(None, (row.reason, row.notes)):
            remarks[text].append(row.analysis)
    head = (
        f"{source}: {len(table):,} {'analysis' if len(table) == 1 else 'analyses'}, the most "
        "fragile first."
    )
    foot = [
        "The share published is assumed, and intervals are from the profile likelihood. Run an "
        "analysis on its own before you report it."
    ]
    return Summary(
        [
            [head],
            Table("", columns, words=[x for x in columns if x != "studies"]),
            [f"{some(numbers)}: {text}" for text, numbers in remarks.items()],
            foot,
        ]
    )
