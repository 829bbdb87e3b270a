"""The adjusted estimate in words."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from glmm_pb.problem.bias.priors import in_words
from glmm_pb.problem.bias.ways import NoBias, NonNormal
from glmm_pb.problem.flags import FLAGS
from glmm_pb.problem.pose import Problem, cautions
from glmm_pb.show.blocks import Summary, Table, significant
from glmm_pb.show.scales import Scale, missing_count, percent, scale_for, share
from glmm_pb.show.text.advice import answer_advice
from glmm_pb.show.text.details.checks import failures
from glmm_pb.show.text.direction import reversed_shift
from glmm_pb.show.text.published import headline, read_as, showing, title_line, why_common
from glmm_pb.studies.studies import withheld_text
from glmm_pb.support.text import capitalised, listing, only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.answer import Answer
    from glmm_pb.analyses.averaged import Unreported
    from glmm_pb.analyses.curve import Curve
    from glmm_pb.analyses.fit import Fit
    from glmm_pb.inference.average.posterior import Credible
    from glmm_pb.inference.draws.sampled import Sampling


PUBLISHED = "as published"
ADJUSTED = "adjusted for bias"
UNREPORTED = "adjusted for unreported results"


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


def _evidence(bayes_factor: float) -> str:
    if math.isnan(bayes_factor):
        return "Every model in this ensemble has bias."
    found = "give some evidence against" if bayes_factor <= 1 / 3 else "give evidence of"
    said = "cannot tell whether there is" if 1 / 3 < bayes_factor < 3 else found
    modelled = only_if(said == found, " of the kinds that were modelled")
    return f"The data {said} bias{modelled} (Bayes factor {factor_text(bayes_factor)})."


def probability_line(answer: Answer, verb: str = "is") -> list[str]:
    """Return the probability of the likelier side of the null, if there is a null."""
    other = answer.headline.prob_other_side
    side = showing(answer.problem, (answer.finding == "positive") == (other <= 0.5))
    line = f"The probability of {side} {verb} {chance_text(max(other, 1 - other))}."
    return only_if(answer.problem.has_null, [line])


def good_or_bad(problem: Problem) -> str:
    """Return what was said of the outcome, as a clause."""
    things = "higher values" if problem.scale.is_plain else "the events"
    return f"{things} are {'good' if problem.desirable else 'bad'}"


def unreported_line(silent: Unreported) -> str:
    """Return the sentence on the trials that gave no result."""
    problem = silent.mixture.base.problem
    known = f"No result was reported by {withheld_text(problem.studies)}"
    if not silent.sound:
        return f"{known}, and the estimate that allows for them did not settle."
    label = f"{percent(problem.options.level)} credible interval "
    estimate = scale_of(silent).with_limits(*silent.headline.numbers, label)
    return f"{known}. Adjusted for those alone, the {problem.scale.natural} was {estimate}."


def unreported_summary(silent: Unreported) -> Summary:
    """Return what an `Unreported` prints."""
    table = ways_table(silent, first="at random")
    evidence = (
        "The Bayes factor for results being withheld for what they showed, and not at random, is "
        f"{factor_text(silent.bayes_factor)}. This assumes that nothing else is missing."
    )
    outcome = title_line(silent.mixture.base.problem)
    return Summary([outcome, [unreported_line(silent), evidence], table])


def doubts(answer: Answer) -> list[str]:
    """Return what the estimate rests on beyond the usual, and any reason not to report it."""
    problem = answer.problem
    priors = problem.options.priors
    lines = []
    if problem.ends.runs_away:
        lines.append("The data bound the effect on one side at most, so its size is the prior's.")
    elif problem.tau_is_unknown and not problem.options.common:
        lines.append("The adjusted estimate takes the heterogeneity from its prior.")
    if isinstance(priors, str):
        lines.append("It rests on the Cochrane priors, which expect small effects.")
    elif priors:
        lines.append(f"It rests on priors that were given for {listing(list(priors))}.")
    shift = answer.shift() if answer.mixture.is_one_sided else 0.0
    lines += reversed_shift(problem, answer.direction, shift)
    return lines + only_if(
        not answer.sound, [f"{capitalised(FLAGS['posterior_inexact'].meaning)}."]
    )


def estimate_text(scale: Scale, row: Credible) -> str:
    """Format a model's estimate, which is not computed if the model has almost no weight."""
    return "not computed" if math.isnan(row.theta) else scale.with_limits(*row.numbers)


def adjusted_rows(answer: Answer) -> dict[str, Credible]:
    """Return the adjusted estimate, and the one for unreported results if there is one."""
    silent = answer.unreported
    rows = {ADJUSTED if answer.allows_bias else NoBias.account: answer.headline}
    return rows | ({UNREPORTED: silent.headline} if silent and silent.sound else {})


def estimates_table(answer: Answer, baseline: Fit) -> Table:
    """Return the estimate as published, adjusted, and under each account with its weight."""
    scale = scale_of(answer)
    published = scale_for([baseline]).of_fit(baseline)
    if not math.isfinite(baseline.leading[0]):
        published = f"no finite estimate ({scale_for([baseline]).between(*baseline.leading[1:])})"
    first, *rest = (
        (name, "", estimate_text(scale, x)) for name, x in adjusted_rows(answer).items()
    )
    parts = [
        (f"  {x.name}", chance_text(x.probability), estimate_text(scale, x.estimate))
        for x in answer.by_account
        if answer.by_account[1:]
    ]
    heads = "", "weight", f"{scale.name} ({percent(answer.level)} interval)"
    cells = zip((PUBLISHED, "", published), first, *parts, *rest, strict=True)
    columns = {head: list(own) for head, own in zip(heads, cells, strict=True) if any(own)}
    return Table("", columns, words=heads[::2])


def leading_blocks(answer: Answer, baseline: Fit) -> list[Table | list[str]]:
    """Return the title, the table of estimates, and the few sentences that go with it."""
    problem = answer.problem
    ways = answer.mixture.ways
    found = [
        *probability_line(answer),
        *only_if(answer.allows_bias, [_evidence(answer.bayes_factor)]),
    ]
    shapes = only_if(
        any(isinstance(way, NonNormal) for way in ways),
        ", and the allowance for non-normal effects",
    )
    key = ["The first row has a confidence interval, and the others credible intervals."]
    key += only_if(
        NoBias() in ways, [f'"No bias" differs from "{PUBLISHED}" through the priors{shapes}.']
    )
    key += only_if(problem.moderators, ["Each estimate is that of the average study."])
    if answer.mixture.follows_desirable and problem.desirable is not None:
        key.append(f"The directions of bias were weighed given that {good_or_bad(problem)}.")
    notes = [*why_common(problem), *doubts(answer), *failures(answer.misfits)]
    if silent := answer.unreported:
        notes.append(f"No result was reported by {withheld_text(problem.studies)}.")
        notes += only_if(
            silent.sound,
            [
                "The last row adjusts for those "
                f"alone{only_if(problem.moderators, ', with no moderators')}."
            ],
        )
    lines = [" ".join(own) for own in (found, key, notes)]
    return [title_line(problem), estimates_table(answer, baseline), lines]


def ways_table(answer: Answer | Unreported, first: str = "") -> Table:
    """Return each model, with its weight before and after the data. `first` renames the first."""
    scale = scale_of(answer)
    columns = {
        "model": [
            way.title if k else first or way.title for k, way in enumerate(answer.mixture.ways)
        ],
        "prior weight": [f"{way.prior:.0%}" for way in answer.by_way],
        "weight": [chance_text(way.probability) for way in answer.by_way],
        scale.name: [estimate_text(scale, way.estimate) for way in answer.by_way],
    }
    return Table("", columns, words=["model", scale.name])


def share_columns(shares: Sequence[float], counts: Sequence[float]) -> dict[str, list[str]]:
    """Return the first columns of a table with a row for each share published."""
    return {
        "published": list(map(share, shares)),
        "unpublished": list(map(missing_count, counts)),
    }


def answer_table(answer: Answer, curve: Curve | None = None) -> Table | list[str]:
    """Return the estimate at each share below 1, beside the sensitivity analysis's intervals."""
    scale = scale_of(answer)
    level = percent(answer.problem.options.level)
    rows = [row for row in answer.rows if row.p < 1]
    if not rows or (curve is None and all(math.isnan(row.theta) for row in rows)):
        return []
    columns = share_columns([row.p for row in rows], [row.unpublished for row in rows])
    columns[f"adjusted ({level} credible)"] = [
        "out of reach" if math.isnan(row.theta) else scale.with_limits(*row.numbers) for row in rows
    ]
    if curve is not None:
        fine = scale_for(curve.fits)
        limits = [fine.between(*curve.envelope[row.p]) for row in rows]
        columns[f"sensitivity analysis ({level} CI)"] = limits
    either = only_if(not answer.mixture.is_one_sided, ", with selection on one side or the other")
    if either and curve and not curve.hidden and curve.baseline.direction != "either":
        either += " (in the sensitivity analysis, on the estimate's side alone)"
    title = f"The {scale.name} at each assumed share published{either}"
    return Table(title, columns, words=list(columns)[2:])


def row_sentences(answer: Answer) -> list[str]:
    """Return a sentence for each share published."""
    scale = scale_of(answer)
    label = f"{percent(answer.problem.options.level)} credible interval "

    def sentence(row: Credible) -> str:
        if row.p == 1:
            return headline(answer.baseline, scale_for([answer.baseline]))
        count = missing_count(row.unpublished)
        noun = "study" if count == "1" else "studies"
        missing = f"{count} unpublished {noun} ({share(row.p)} published)"
        if math.isnan(row.theta):
            return (
                f"There is no estimate with {missing}, since no model of selection loses so many."
            )
        return (
            f"With {missing}, the adjusted {answer.problem.scale.natural} is "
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
        lines.insert(0, "Every study is exempt from selection, so none is taken to be unpublished.")
    if answer.sampling:
        lines.append(sampler_line(answer.sampling))
    closing = [*lines, *cautions(problem), *read_as(problem.studies)]
    return Summary([*leading_blocks(answer, baseline), *more, closing])


def posterior_lines(answer: Answer) -> list[str]:
    """Return tau, a new study's interval, the evidence for an effect, and the priors."""
    scale = scale_of(answer)
    lines = []
    if not answer.problem.options.common:
        spread = answer.spread
        limits = f"{scale.plain(spread.tau_lower)} to {scale.plain(spread.tau_upper)}"
        new = scale.between(spread.prediction_lower, spread.prediction_upper)
        lines.append(
            f"Adjusted for bias, the heterogeneity τ is {scale.plain(spread.tau)} ({limits}), and "
            f"the prediction interval for a new study's true {scale.kind.natural} is "
            f"{new}{scale.unit}."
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
