"""The averaged answer in words."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from glmm_pb.problem.bias.priors import in_words
from glmm_pb.problem.bias.ways import NoBias, Selection, SmallStudy
from glmm_pb.problem.pose import Problem, cautions
from glmm_pb.show.blocks import Summary, Table, significant
from glmm_pb.show.scales import Scale, missing_count, percent, scale_for, share
from glmm_pb.show.text.advice import answer_advice
from glmm_pb.show.text.details.by_priors import priors_moved
from glmm_pb.show.text.details.checks import failures
from glmm_pb.show.text.direction import reversed_shift
from glmm_pb.show.text.published import headline, outcome_line, read_as
from glmm_pb.studies.studies import withheld_text
from glmm_pb.support.text import listing, only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.answer import Answer
    from glmm_pb.analyses.averaged import Unreported
    from glmm_pb.analyses.curve import Curve
    from glmm_pb.analyses.fit import Fit
    from glmm_pb.inference.average.posterior import Credible
    from glmm_pb.inference.draws.sampled import Sampling


def scale_of(answer: Answer | Unreported) -> Scale:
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
    figures = 1 if 0.095 <= bayes_factor < 0.95 else 2
    return significant(float(f"{bayes_factor:.{figures}g}"), figures)


def _evidence(answer: Answer) -> list[str]:
    """Return what the studies say of bias, and of which kind."""
    bayes_factor = answer.bayes_factor
    factor = f"(Bayes factor {factor_text(bayes_factor)})"
    subject = "On their own, the reported results" if answer.unreported else "These studies"
    if math.isnan(bayes_factor):
        return ["This takes it for granted that there is bias."]
    if bayes_factor <= 1 / 3:
        return [
            f"{subject} show little sign of the bias that was modelled {factor}, but there "
            "may still be some."
        ]
    if bayes_factor < 3:
        return [f"{subject} cannot tell whether there is bias {factor}, so it remains possible."]
    likeliest = max(
        (x for x in answer.by_story if x.name != NoBias.story), key=lambda x: x.probability
    )
    caveat = "though real differences between studies can look the same"
    if likeliest.name != SmallStudy.story:
        return [f"The pattern of results suggests that {likeliest.name} {factor}, {caveat}."]
    side = "higher" if likeliest.estimate.theta < answer.unbiased.theta else "lower"
    small = f"Small studies give {side} estimates than large ones"
    if answer.problem.has_null and (side == "higher") == (answer.finding == "positive"):
        small = "Small studies show larger effects than large ones"
    return [f"{small}, which is evidence of bias {factor}, {caveat}."]


def _meaning(answer: Answer) -> str:
    problem = answer.problem
    if not problem.has_null:
        return ""
    higher = answer.finding == "positive"
    chance = 1 - answer.headline.prob_other_side
    if chance < 0.5:
        higher = not higher
        chance = 1 - chance
    if not problem.scale.two_arms or problem.null:
        value = f"{'above' if higher else 'below'} {problem.scale.to_natural(problem.null):.4g}"
        return f", and the chance that it is {value} is {chance_text(chance)}"
    text = (
        f"the chance of {problem.scale.more if higher else problem.scale.fewer} is "
        f"{chance_text(chance)}"
    )
    if answer.headline.lower <= problem.null <= answer.headline.upper:
        return f", so there may be no effect: {text}"
    return f", and {text}"


def good_or_bad(problem: Problem) -> str:
    """Return what was said of the outcome, as a clause."""
    things = "higher values" if problem.scale.is_plain else "the events"
    return f"{things} are {'good' if problem.desirable else 'bad'}"


def unreported_line(silent: Unreported, *, moderated: bool = False) -> str:
    """Return the sentence on the trials that gave no result."""
    problem = silent.mixture.base.problem
    known = f"No result was reported by {withheld_text(problem.studies)}"
    if not silent.sound:
        return f"{known}, and the estimate that allows for them did not settle."
    label = f"{percent(problem.options.level)} credible interval "
    estimate = scale_of(silent).with_limits(*silent.headline.numbers, label)
    plain = only_if(moderated, " and without the moderators")
    return f"{known}: allowing for those alone{plain}, it is {estimate}."


def unreported_summary(silent: Unreported) -> Summary:
    """Return what an `Unreported` prints."""
    table = ways_table(silent)
    table.columns["way"][0] = "at random"
    evidence = (
        "The Bayes factor for results being withheld for what they showed, and not at random, is "
        f"{factor_text(silent.bayes_factor)}. This assumes that nothing else is missing."
    )
    outcome = outcome_line(silent.mixture.base.problem.given)
    return Summary([outcome, [unreported_line(silent), evidence], table])


def _assumptions(answer: Answer) -> list[str]:
    problem = answer.problem
    priors = problem.options.priors
    lines = []
    if problem.tau_is_unknown and not (problem.options.common or problem.ends.runs_away):
        lines.append("This estimate takes the heterogeneity from its prior.")
    if isinstance(priors, str):
        lines.append("The Cochrane priors pull it towards no effect, even with no study missing.")
    elif priors:
        lines.append(f"It rests on your own priors for {listing(list(priors))}.")
    looks_worse = (answer.finding == "positive") != problem.desirable
    if problem.desirable is not None and looks_worse and answer.mixture.follows_desirable:
        lines.append(
            f"Since {good_or_bad(problem)}, it allows that a harm was hidden as well as "
            "exaggerated."
        )
    return lines


def answer_lines(
    answer: Answer, baseline: Fit, subject: str = "it", *, at_half: bool = False
) -> list[str]:
    """Return the adjusted estimate, how sure it is, and why it differs from the published one."""
    problem = answer.problem
    label = f"{percent(problem.options.level)} credible interval "
    estimate = scale_of(answer).with_limits(*answer.headline.numbers, label)
    silent = answer.unreported
    shift = answer.shift(at_half=at_half) if answer.mixture.is_one_sided else 0.0
    stories = {story.name for story in answer.by_story} - {NoBias.story}
    allowing = (
        "studies that may be unpublished,"
        if stories == {Selection.story}
        else "bias" + only_if(subject != "it", ",")
    )
    opening = f"Allowing for {allowing}" if stories else "With no bias, but under the priors,"
    why = [
        *(_evidence(answer) if stories else []),
        *priors_moved(answer, baseline),
        *reversed_shift(problem, answer.direction, shift),
        *_assumptions(answer),
        *failures(answer.misfits),
    ]
    if not answer.sound:
        why.append("The posterior did not settle on its grid, so do not report it.")
    return [
        f"{opening} {subject} is {estimate}{_meaning(answer)}.",
        " ".join(why),
        *([unreported_line(silent, moderated=bool(problem.moderators))] if silent else []),
    ]


def _estimate(scale: Scale, row: Credible) -> str:
    return "too unlikely to tell" if math.isnan(row.theta) else scale.with_limits(*row.numbers)


def stories_table(answer: Answer) -> Table | list[str]:
    """Return each account of the studies, with its chance and the estimate that it gives."""
    scale = scale_of(answer)
    columns = {
        "if": [story.name for story in answer.by_story],
        "chance": [chance_text(story.probability) for story in answer.by_story],
        scale.name: [_estimate(scale, story.estimate) for story in answer.by_story],
    }
    return Table("", columns, words=["if", scale.name]) if answer.by_story[1:] else []


def ways_table(answer: Answer | Unreported) -> Table:
    """Return each way, with its probability before and after the data."""
    scale = scale_of(answer)
    columns = {
        "way": [way.title for way in answer.mixture.ways],
        "prior": [f"{way.prior:.0%}" for way in answer.by_way],
        "posterior": [chance_text(way.probability) for way in answer.by_way],
        scale.name: [_estimate(scale, way.estimate) for way in answer.by_way],
    }
    return Table("", columns, words=["way", scale.name])


def share_columns(shares: Sequence[float], counts: Sequence[float]) -> dict[str, list[str]]:
    """Return the first columns of a table with a row for each share published."""
    return {
        "published": list(map(share, shares)),
        "missing studies": list(map(missing_count, counts)),
    }


def answer_table(answer: Answer, cautious: Curve | None = None) -> Table | list[str]:
    """Return the estimate at each share below 1, beside the cautious intervals if there are any."""
    scale = scale_of(answer)
    level = percent(answer.problem.options.level)
    rows = [row for row in answer.rows if row.p < 1]
    if not rows or (cautious is None and all(math.isnan(row.theta) for row in rows)):
        return []
    columns = share_columns([row.p for row in rows], [row.unpublished for row in rows])
    columns[f"{scale.name} ({level} credible)"] = [
        "out of reach" if math.isnan(row.theta) else scale.with_limits(*row.numbers) for row in rows
    ]
    if cautious is not None:
        fine = scale_for(cautious.fits)
        limits = [fine.between(*cautious.cautious[row.p]) for row in rows]
        columns[f"cautious {level} CI"] = limits
    either = only_if(not answer.mixture.is_one_sided, ", on one side or the other")
    if either and cautious is not None and not cautious.hidden:
        one_side = cautious.baseline.direction != "either"
        either += only_if(one_side, " (for the cautious interval, on the estimate's side alone)")
    return Table(f"If studies are missing{either}", columns, words=list(columns)[2:])


def row_sentences(answer: Answer) -> list[str]:
    """Return a sentence for each share published."""
    scale = scale_of(answer)
    label = f"{percent(answer.problem.options.level)} credible interval "

    baseline = answer.baseline

    def sentence(row: Credible) -> str:
        if row.p == 1:
            alone = f" The priors alone make it {scale.with_limits(*row.numbers, label)}."
            return headline(baseline, scale_for([baseline])) + (
                alone if priors_moved(answer, baseline) else ""
            )
        count = missing_count(row.unpublished)
        missing = (
            f"{count} {'study' if count == '1' else 'studies'} missing ({share(row.p)} published)"
        )
        if math.isnan(row.theta):
            return f"There is no estimate with {missing}, since no way of selection loses so many."
        return (
            f"With {missing}, the {answer.problem.scale.natural} is "
            f"{scale.with_limits(*row.numbers, label)}."
        )

    return list(map(sentence, answer.rows))


def sampler_line(sampling: Sampling) -> str:
    """Say how the sampler fared."""
    run = sampling.diagnostics
    counts = f"{run['draws']:,.0f} draws, at least {run['ess_least']:,.0f} effective"
    line = f"By importance sampling with seed {sampling.seed}: {counts}."
    if "r_hat" in run:
        mixing = f"R-hat {run['r_hat']:.3f}, {run['divergences']:,.0f} divergent"
        line = f"By NUTS with seed {sampling.seed}: {counts}, {mixing}."
    return f"{line} Do not trust it: {'; '.join(sampling.problems)}." if sampling.problems else line


def answer_summary(answer: Answer, *more: Table | list[str]) -> Summary:
    """Return what an `Answer` prints, with any further tables before its notes."""
    problem = answer.problem
    baseline = answer.baseline
    lines = answer_advice(answer)
    if problem.exempt.all():
        lines.insert(0, "Every study is exempt, so none is taken to be missing.")
    if answer.sampling:
        lines.append(sampler_line(answer.sampling))
    return Summary(
        [
            outcome_line(problem.given),
            [headline(baseline, scale_for([baseline]))],
            answer_lines(answer, baseline),
            stories_table(answer),
            *more,
            [*lines, *cautions(problem), *read_as(problem.studies)],
        ]
    )


def posterior_lines(answer: Answer) -> list[str]:
    """Return tau, a new study's interval, the evidence for an effect, and the priors."""
    scale = scale_of(answer)
    lines = []
    if not answer.problem.options.common:
        spread = answer.spread
        limits = f"{scale.plain(spread.tau_lower)} to {scale.plain(spread.tau_upper)}"
        new = scale.between(spread.prediction_lower, spread.prediction_upper)
        lines.append(
            f"The heterogeneity τ is {scale.plain(spread.tau)} ({limits}), and a new study's true "
            f"{scale.kind.natural} lies from {new}{scale.unit}."
        )
    if not math.isnan(answer.effect_bayes_factor):
        factor = factor_text(answer.effect_bayes_factor)
        lines.append(f"The Bayes factor for an effect against none is {factor}.")
    priors = (f"{name}, {in_words(prior)}" for name, prior in answer.mixture.priors.items())
    return [*lines, f"Priors: {'; '.join(priors)}."]


def priors_table(answers: Mapping[str, Answer]) -> Table:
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
