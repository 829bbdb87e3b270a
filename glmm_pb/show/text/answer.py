"""The averaged answer in words."""

import math
from collections.abc import Mapping, Sequence

from glmm_pb.problem.pose import cautions
from glmm_pb.problem.records import Averaged, Estimate, Finding
from glmm_pb.problem.rules import RULES
from glmm_pb.show.blocks import Summary, Table, significant
from glmm_pb.show.scales import Scale, missing_count, percent, scale_for, share
from glmm_pb.show.text.advice import assumption_advice
from glmm_pb.show.text.direction import against_the_grain, favoured
from glmm_pb.show.text.published import headline, read_as
from glmm_pb.show.text.sentences import five_percent
from glmm_pb.support.text import listing


def scale_of(answer: Averaged) -> Scale:
    """Return the formats for an answer. They do not depend on its rows."""
    return Scale(answer.problem.studies, [answer.headline.upper - answer.headline.lower])


def chance_text(chance: float) -> str:
    """Format a probability, which never reads as certain."""
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def factor_text(bayes_factor: float) -> str:
    """Format a Bayes factor."""
    if math.isnan(bayes_factor):
        return "none"
    if not 0.01 <= bayes_factor <= 1000:
        return "over 1,000" if bayes_factor > 1 else "under 0.01"
    return significant(bayes_factor, 1 if 0.095 <= bayes_factor < 0.95 else 2)


def _evidence(bayes_factor: float) -> str:
    factor = f"(Bayes factor {factor_text(bayes_factor)})"
    if bayes_factor >= 3:
        strength = "strongly suggests" if bayes_factor >= 10 else "suggests"
        return (
            f"The pattern of results {strength} that some are missing {factor}, though real "
            "differences between small and large studies can look the same."
        )
    if bayes_factor > 1 / 3:
        return (
            f"These studies cannot tell whether any are missing {factor}, so bias remains possible."
        )
    return (
        f"These studies show little sign of the selection that was modelled {factor}, but some may "
        "still be missing."
    )


def _chance(answer: Averaged) -> str:
    problem = answer.problem
    if not problem.has_null:
        return ""
    higher = answer.finding == "positive"
    if problem.scale.two_arms and not problem.null:
        event = f"of {'more' if higher else 'fewer'} events"
    else:
        side = "above" if higher else "below"
        event = f"that it is {side} {problem.scale.to_natural(problem.null):.4g}"
    return f", and the chance {event} is {chance_text(1 - answer.headline.prob_other_side)}"


def answer_lines(answer: Averaged) -> list[str]:
    """Return the adjusted estimate, how sure it is, and the evidence that studies are missing."""
    problem = answer.problem
    if problem.exempt.all():
        return []
    label = f"{percent(problem.options.level)} credible interval "
    estimate = scale_of(answer).with_limits(*answer.headline.numbers, label)
    lines = [
        f"Allowing for studies that may be unpublished, it is {estimate}{_chance(answer)}.",
        _evidence(answer.bayes_factor),
    ]
    if problem.ends.runs_away:
        lines.append(
            "The data bound this estimate on one side at most, so its size is the prior's."
        )
    elif problem.tau_is_unknown and not problem.options.common:
        lines.append("This estimate takes the heterogeneity from its prior.")
    lines += against_the_grain(problem, answer.direction, answer.shift)
    if isinstance(answer.priors, str):
        lines.append("The Cochrane priors pull it towards no effect, even with no study missing.")
    elif answer.priors:
        lines.append(f"It rests on your own priors for {listing(list(answer.priors))}.")
    if not answer.sound:
        lines.append("The posterior reaches past the edge of its grid, so do not report it.")
    return [" ".join(lines)]


def share_columns(shares: Sequence[float], counts: Sequence[float]) -> dict[str, list[str]]:
    """Return the first columns of a table with a row for each share published."""
    return {
        "published": list(map(share, shares)),
        "missing studies": list(map(missing_count, counts)),
    }


def answer_table(answer: Averaged, cautious: Finding | None = None) -> Table | list[str]:
    """Return the estimate at each share below 1, beside the cautious intervals if there are any."""
    scale = scale_of(answer)
    level = percent(answer.problem.options.level)
    if not (rows := [row for row in answer.rows if row.p < 1]):
        return []
    columns = share_columns([row.p for row in rows], [row.unpublished for row in rows])
    columns[f"{scale.name} ({level} credible)"] = [scale.with_limits(*row.numbers) for row in rows]
    if cautious is not None:
        fine = scale_for(cautious.fits)
        limits = [fine.between(*cautious.cautious[row.p]) for row in rows]
        columns[f"cautious {level} CI"] = limits
    return Table("", columns, words=list(columns)[2:])


def row_sentences(answer: Averaged, baseline: Estimate) -> list[str]:
    """Return a sentence for each share published."""
    scale = scale_of(answer)
    label = f"{percent(answer.problem.options.level)} credible interval "
    counts = [missing_count(row.unpublished) for row in answer.rows]
    return [
        headline(baseline, scale_for([baseline]))
        if row.p == 1
        else f"With {count} {'study' if count == '1' else 'studies'} missing ({share(row.p)} "
        f"published), the {answer.problem.scale.natural} is "
        f"{scale.with_limits(*row.numbers, label)}."
        for row, count in zip(answer.rows, counts, strict=True)
    ]


def weights_line(answer: Averaged) -> str:
    """Return how probable each way of selection is."""
    names = {name: rule.title for name, rule in RULES.items()} | {"none": "no selection"}
    parts = (f"{names[name]} {chance_text(weight)}" for name, weight in answer.weights.items())
    return f"Weight in the average, which was half for no selection beforehand: {', '.join(parts)}."


def answer_summary(answer: Averaged, baseline: Estimate) -> Summary:
    """Return what an `Answer` prints."""
    problem = answer.problem
    lines = [
        "It was assumed that, if any are missing, "
        + favoured(problem, answer.direction, answer.shift)
        + ", or when they were significant" * problem.has_null
        + f".{five_percent(problem) * problem.has_null}",
        weights_line(answer),
    ]
    if problem.exempt.all():
        lines = ["Every study is exempt, so none is taken to be missing."]
    lines += assumption_advice(problem, answer.direction, answer.finding)
    return Summary(
        [
            [headline(baseline, scale_for([baseline]))],
            answer_lines(answer),
            answer_table(answer),
            [*lines, *cautions(problem), *read_as(problem.studies)],
        ]
    )


def priors_table(answers: Mapping[str, Averaged]) -> Table:
    """Return the answer under each of several sets of priors, the usual one first."""
    first = next(iter(answers.values()))
    scale = scale_of(first)
    name = f"{scale.name} ({percent(first.problem.options.level)} credible)"
    columns = {
        "priors": list(answers),
        name: [scale.with_limits(*x.headline.numbers) for x in answers.values()],
        "Bayes factor": [factor_text(x.bayes_factor) for x in answers.values()],
    }
    return Table("", columns, words=["priors", name])
