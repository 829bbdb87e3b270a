"""What the analysis can offer to GRADE, ROB-ME and PRISMA. The judgements stay the reviewer's."""

from collections.abc import Sequence

import numpy as np

from glmm_pb.problem.families import empirical, is_informative
from glmm_pb.show.report.document import Block, Prose, Section
from glmm_pb.show.report.pictures import Brief
from glmm_pb.show.scales import scale_for
from glmm_pb.show.text.answer import chance_text, factor_text, scale_of
from glmm_pb.show.text.details.review import BORDERLINE, FRAGILE, HOLDS, standing
from glmm_pb.show.text.moderators import p_text
from glmm_pb.show.text.verdict import tipping_of
from glmm_pb.studies.studies import sizes, withheld_text
from glmm_pb.support.text import count_of, listing, only_if, some

REFERENCES = (
    "Guyatt GH et al. (2011). GRADE guidelines: 5. Rating the quality of evidence: publication "
    "bias. Journal of Clinical Epidemiology 64, 1277-1282.",
    "Page MJ et al. (2021). The PRISMA 2020 statement. BMJ 372, n71.",
    "Page MJ et al. (2023). ROB-ME: a tool for assessing risk of bias due to missing evidence in "
    "systematic reviews with meta-analysis. BMJ 383, e076754.",
)
_STANDINGS = {
    HOLDS: "The finding holds.",
    FRAGILE: "The finding is fragile: it holds with no bias assumed, but not once adjusted.",
    BORDERLINE: "The finding is borderline: even the models with no bias include the null.",
}


def _size(brief: Brief) -> str:
    studies = brief.curve.baseline.problem.studies
    weights = empirical(studies)[1] ** -2.0 * is_informative(studies)
    text = f"There are {count_of(len(studies), 'study')}"
    if brief.curve.baseline.problem.scale.counts_subjects:
        text += f", with a median of {np.median(sizes(studies)):,.0f} participants"
    if not weights.any():
        return f"{text}."
    return f"{text}. The most precise has {weights.max() / weights.sum():.0%} of the information."


def _pattern(brief: Brief) -> str:
    text = "A test of the funnel's symmetry was not run, since it needs ten studies of varied size."
    if brief.asymmetry is not None:
        name, p_value = brief.asymmetry
        text = f"{name} of the funnel's symmetry gives {p_text(p_value)}."
    answer = brief.curve.answer
    if answer is None or not answer.allows_bias:
        return text
    chances = listing([f"{chance_text(x.probability)} for {x.name}" for x in answer.by_account])
    return (
        f"{text} The Bayes factor for bias is {factor_text(answer.bayes_factor)}, and the weights "
        f"are {chances}."
    )


def _known(brief: Brief) -> str:
    studies = brief.curve.baseline.studies
    text = "The data list no trial without a result."
    if (contributing := len(set(studies.labels))) <= brief.included:
        text = f"{contributing:,} of the {brief.included:,} included trials in the file contribute."
    if studies._withheld:
        labels = some(trial.label for trial in studies._withheld)
        silent = f"No result was reported by {withheld_text(studies)} ({labels})."
        text = f"{text} {silent}" if contributing <= brief.included else silent
    unmeasured = f" The outcome was never measured by {some(studies._unmeasured)}."
    return text + only_if(studies._unmeasured, unmeasured)


def _impact(brief: Brief) -> str:
    curve = brief.curve
    answer = curve.answer
    tipped = f"In the sensitivity analysis, the interval {tipping_of(curve)}."
    if answer is None or not answer.allows_bias or not answer.sound:
        return tipped
    published = scale_for([curve.baseline]).of_fit(curve.baseline)
    scale = scale_of(answer)
    text = (
        f"The {scale.name} moves from {published} to {scale.with_limits(*answer.headline.numbers)} "
        "once adjusted for bias"
    )
    if answer.unreported is not None and answer.unreported.sound:
        silent = scale.with_limits(*answer.unreported.headline.numbers)
        text += f", and to {silent} once adjusted for the unreported results alone"
    word = _STANDINGS.get(standing(curve.baseline, answer), "")
    return " ".join(filter(None, [f"{text}.", word, tipped]))


def _facts(brief: Brief) -> list[Block]:
    facts = {
        "Size of the evidence (GRADE)": _size,
        "Results known to be missing (ROB-ME, GRADE)": _known,
        "Pattern of the results (GRADE, ROB-ME)": _pattern,
        "Effect on the estimate (ROB-ME, PRISMA item 21)": _impact,
    }
    return [Prose(f"{name}. {fact(brief)}", "item") for name, fact in facts.items()]


def _item_14(briefs: Sequence[Brief]) -> str:
    curves = [brief.curve for brief in briefs]
    steps = only_if(
        any(x.baseline.studies._withheld for x in curves),
        ["listing the trials that reported no result"],
    )
    steps += only_if(
        any(x.answer and x.answer.allows_bias for x in curves),
        ["averaging over Bayesian models of bias"],
    )
    steps += ["refitting under assumed numbers of unpublished studies"]
    steps += only_if(
        any(x.asymmetry for x in briefs),
        ["testing the funnel's symmetry where there were ten or more studies"],
    )
    return f"We assessed the risk of bias due to missing results by {listing(steps)}."


def evidence(briefs: Sequence[Brief]) -> Section:
    """Return the section, for one outcome or several."""
    blocks: list[Block] = [
        Prose(
            "These facts bear on GRADE's publication-bias domain, on ROB-ME, and on items 14 and "
            "21 of PRISMA 2020. They inform each judgement, which is the reviewer's to make."
        )
    ]
    for brief in briefs:
        name = brief.name if briefs[1:] else "What the data show"
        blocks += [Prose(name, "heading"), *_facts(brief)]
    blocks += [
        Prose("What the data cannot show", "heading"),
        Prose(
            "GRADE asks whether to rate down for publication bias. That also turns on who funded "
            "the studies, whether they are early ones, and how wide the search was.",
            "item",
        ),
        Prose(
            "ROB-ME asks for a low risk, some concerns or a high risk. That also turns on why each "
            "result is missing, what protocols and registers promised, and whether the search "
            "could have missed whole studies.",
            "item",
        ),
        Prose("For PRISMA 2020", "heading"),
        Prose(f"Item 14, the methods. {_item_14(briefs)}", "item"),
        Prose(
            "Item 21, the results. For each outcome, give the missing results and the effect on "
            "the estimate from above, with the reviewer's judgement.",
            "item",
        ),
    ]
    return Section("evidence", "Evidence for GRADE, ROB-ME and PRISMA", blocks, new_page=True)
