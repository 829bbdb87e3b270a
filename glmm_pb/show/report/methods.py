"""The report's full methods, and their references."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from glmm_pb.problem.bias.ensembles import one_rule
from glmm_pb.problem.bias.priors import WIDER_SLOPES, in_words
from glmm_pb.problem.bias.ways import Selection, SmallStudy
from glmm_pb.problem.families import is_informative
from glmm_pb.problem.levels import widening_for_few, widening_for_risk
from glmm_pb.problem.pose import Problem
from glmm_pb.show.scales import percent, share
from glmm_pb.show.text import sentences
from glmm_pb.show.text.answer import good_or_bad
from glmm_pb.show.text.published import why_common
from glmm_pb.studies.studies import decisions, scale_of
from glmm_pb.support.text import count_of, listing, only_if, with_article
from glmm_pb.support.version import __version__

if TYPE_CHECKING:
    from glmm_pb.analyses.answer import Answer
    from glmm_pb.analyses.curve import Curve


COCHRANE_PRIORS = "the Cochrane library's"
STRONGER_BIAS = "allowing stronger bias"
_MAIN = (
    "Hu T, Zhou Y, Hattori S (2024). Sensitivity analysis for publication bias in meta-analysis of "
    "sparse data based on exact likelihood. Biometrics 80(3), ujae092. doi:10.1093/biomtc/ujae092.",
    "Copas JB (2013). A likelihood-based sensitivity analysis for publication bias in "
    "meta-analysis. Journal of the Royal Statistical Society, Series C 62, 47-66.",
)
_PREDICTION = (
    "Bodnar O, Link A, Arendacká B, Possolo A, Elster C (2017). Bayesian estimation in random "
    "effects meta-analysis using a non-informative prior. Statistics in Medicine 36, 378-399."
)
_COCHRANE = (
    "Bartoš F et al. (2023). Empirical prior distributions for Bayesian meta-analyses of binary "
    "and time-to-event outcomes. arXiv:2306.11468."
)


class Companion(NamedTuple):
    """How the methods name a companion method, and the work that they cite for it."""

    phrase: str
    reference: str


COMPANIONS = {
    "Copas-Heckman selection": Companion(
        "Copas-Heckman selection under the count model (Zhou et al. 2024)",
        "Zhou Y, Hu T, Sakamoto Y, Huang A, Zhou X-H, Hattori S (2024). Copas-Heckman-type "
        "sensitivity analysis for publication bias in rare-event meta-analysis under generalized "
        "linear mixed models. arXiv:2405.03603.",
    ),
    "Worst-case bound": Companion(
        "the worst-case bound (Copas and Jackson 2004)",
        "Copas J, Jackson D (2004). A bound for publication bias based on the fraction of "
        "unpublished studies. Biometrics 60, 146-153.",
    ),
    "Trim and fill": Companion(
        "trim and fill with the L0 estimator (Duval and Tweedie 2000)",
        "Duval S, Tweedie R (2000). Trim and fill: a simple funnel-plot-based method of testing "
        "and adjusting for publication bias in meta-analysis. Biometrics 56, 455-463.",
    ),
    "Harbord's test": Companion(
        "the test for funnel asymmetry by scores of the log odds ratio (Harbord et al. 2006)",
        "Harbord RM, Egger M, Sterne JAC (2006). A modified test for small-study effects in "
        "meta-analyses of controlled trials with binary endpoints. Statistics in Medicine 25, "
        "3443-3457.",
    ),
    "Peters' test": Companion(
        "the size-based test for funnel asymmetry (Peters et al. 2006)",
        "Peters JL, Sutton AJ, Jones DR, Abrams KR, Rushton L (2006). Comparison of two methods to "
        "detect publication bias in meta-analysis. JAMA 295, 676-680.",
    ),
    "Registered trials": Companion(
        "Copas-Heckman selection estimated from the sizes of the registered trials that were not "
        "published (after Huang et al. 2021)",
        "Huang A, Komukai S, Friede T, Hattori S (2021). Using clinical trial registries to inform "
        "Copas selection model for publication bias in meta-analysis. Research Synthesis Methods "
        "12, 658-673.",
    ),
    "Egger's test": Companion(
        "the regression test for funnel asymmetry (Egger et al. 1997)",
        "Egger M, Davey Smith G, Schneider M, Minder C (1997). Bias in meta-analysis detected by a "
        "simple, graphical test. BMJ 315, 629-634.",
    ),
}


def _priors(problem: Problem, priors: Mapping[str, Any]) -> str:
    names = {
        "theta": f"the pooled {problem.scale.effect}",
        "tau": "the between-study SD",
        "p": "the share published",
        "beta": "the size of β in the probit selection function",
        "slope": "the small-study coefficient",
    }
    return listing([f"{in_words(x)} on {names.get(name, name)}" for name, x in priors.items()])


def prior_line(answer: Answer) -> str:
    """Return the priors of the effect and its heterogeneity, and whether others were given."""
    problem = answer.problem
    given = problem.options.priors
    names = "theta", "tau", *(() if isinstance(given, str) else given or ())
    priors = {name: x for name, x in answer.mixture.priors.items() if name in names}
    source = only_if(isinstance(given, str), ", from the Cochrane library (Bartoš et al. 2023)")
    return f"The priors were {_priors(problem, priors)}{source}."


def _sides(answer: Answer) -> str:
    lower = answer.mixture.lower_side[0]
    if round(lower, 2) in (0, 1):
        return f"Bias acted in the {answer.direction} direction."
    follows = answer.mixture.follows_desirable and answer.problem.desirable is not None
    why = only_if(follows, f", given that {good_or_bad(answer.problem)}")
    return (
        f"Bias favoured lower estimates with probability {lower:.2f}, and otherwise higher "
        f"ones{why}."
    )


def _averaging(answer: Answer, repeated: Collection[str]) -> list[str]:
    mixture = answer.mixture
    if not answer.allows_bias:
        return []
    ways = [
        f"{f'selection by the {x.title} rule' if isinstance(x, Selection) else x.title} "
        f"({weight:.2g})"
        for x, weight in mixture.ways.items()
    ]
    lines = [
        "The adjusted estimate is the posterior median, with its equal-tailed credible interval, "
        f"averaged with these prior probabilities over {listing(ways)}.",
        _sides(answer),
    ]
    if SmallStudy() in mixture.ways:
        lines.append(
            "Under small-study effects, a study's mean moved in proportion to the excess of the "
            "standard error that its design implies over that of the most precise study."
        )
    if ((mixture.sure_share > 0) & (mixture.sure_share < 1)).any():
        lines.append("The larger a study, the more likely it was to appear whatever it found.")
    if left := int((~mixture.counted).sum()):
        lines.append(f"It left out {count_of(left, 'study')} that told nothing of the effect.")
    lines.append(
        f"The priors were {_priors(answer.problem, mixture.priors)}. The posterior was found by "
        "quadrature, and the Bayes factor compares any bias with none."
    )
    if answer.unreported is not None:
        lines.append(
            "For the trials with no result, each trial reported with a chance that was constant "
            "(0.5), or followed the probit, one-sided or two-sided rule (0.25, 0.125 and 0.125), "
            "with a uniform prior on the mean chance. An unreported trial's chance was averaged "
            "over three stand-ins of its size, at the 1/6, 1/2 and 5/6 quantiles of the reported "
            f"trials' {'risks' if answer.problem.scale.has_counts else 'SDs'}."
        )
    others = {
        STRONGER_BIAS: f"half-normal priors of scale {WIDER_SLOPES:g} on the strength of bias",
        COCHRANE_PRIORS: "the Cochrane library's priors (Bartoš et al. 2023)",
    }
    if used := [f"with {text}" for name, text in others.items() if name in repeated]:
        lines.append(f"We repeated it {listing(used)}.")
    return lines


def methods(
    curves: Sequence[Curve],
    rules: Sequence[Curve],
    companions: Collection[str],
    risk: float | None,
    *,
    repeated: Collection[str],
    by: str | None,
) -> str:
    """Return the full methods, given the rules and companions that ran."""
    first = curves[0].fits[0]
    threshold = curves[0].threshold
    problem = first.problem
    problems = [curve.fits[0].problem for curve in curves]
    options = problem.options
    grid = problem.grid
    models = listing([f"the {each.family.title} model" for each in problems])
    sides = listing(list(dict.fromkeys(curve.fits[0].direction for curve in curves)))
    point = curves[0].tipping
    lowest = min(*grid, point.p or point.lowest_p)
    span = f"assumed values from 100% to {share(lowest)}" if lowest < 1 else ""
    others = [x.baseline.problem.rule.title for x in rules if x is not curves[0]]
    also = (
        f", and the {listing(others)} {'rules were' if others[1:] else 'rule was'} also fitted"
        if others
        else ""
    )
    parts = [
        f"We pooled the {len(first.studies)} studies as {with_article(problem.scale.natural)} "
        f"under {models}, and examined sensitivity to publication bias by the method of Hu, Zhou "
        "and Hattori (2024), which extends that of Copas (2013). Each study's t statistic tested "
        f"{sentences.null_of(problem)}.",
        *sentences.model_choices(problem),
        *why_common(problem),
        *([] if curves[0].answer is None else _averaging(curves[0].answer, repeated)),
        "In the sensitivity analysis, a study was taken to be published "
        f"{problem.rule.method.format(side=sides)}{also}.",
        *only_if(span, [f"The share of studies published was set to {span}."]),
    ]
    if curves[0].hidden:
        parts.append(
            "Since selection may hide a harm, each of its intervals also covers that of the "
            f"{curves[0].hidden[0].direction} side."
        )
    if any((is_informative(x.studies) & ~x.normal).any() for x in problems):
        how = "a normal approximation" if options.selection == "approximate" else "exact summation"
        parts.append(
            "The count likelihood used no continuity correction, and the chance that a study of "
            f"given size is published was found by {how}."
        )
    if scale_of(first.studies).has_counts:
        parts.append(
            "For t, and in the normal methods, 0.5 was added to each cell of a study with a zero "
            "cell."
        )
    parts.append("The unadjusted estimate and the sensitivity analysis are by maximum likelihood.")
    if options.bayes:
        own = one_rule(problem, first.direction).priors
        priors = _priors(problem, {name: x for name, x in own.items() if name != "p"})
        parts.append(f"Under that one rule, the priors of the posteriors were {priors}.")
    if by is not None:
        parts.append(
            f"The subgroups of {by} shared the between-study SD and the selection, and were "
            "compared by a likelihood-ratio test. Their adjusted estimates came from the same "
            "average, with a mean for each."
        )
    source = (
        "the profile likelihood"
        if options.profile
        else "the observed information, but for the tipping point's, from the profile likelihood"
    )
    parts.append(
        f"{percent(first.level)} confidence intervals came from "
        f"{source}{only_if(widening_for_few(problem), ', with a small-sample correction')}."
    )
    if widening := widening_for_risk(first.problem):
        parts.append(
            f"With a share p published, the profile's cut-off was multiplied by 1 + {widening:.2g}"
            "(1 − p), to allow for the risk of an event."
        )
    if curves[0].tipping.status != "no_threshold":
        target = "the null" if threshold is None else f"{problem.scale.to_natural(threshold):.4g}"
        parts.append(
            f"The tipping point is the largest share at which that interval includes {target}."
        )
    if not problem.holds_tau:
        parts.append(
            "The unadjusted prediction interval is the posterior predictive one under Jeffreys' "
            "prior (Bodnar et al. 2017)."
        )
    if risk is not None:
        parts.append(f"Absolute effects assume a control risk of {100 * risk:.3g}%.")
    if problem.clusters:
        parts.append(
            "Each row of a cluster of m had the weight 1/(1 + (m − 1)ρ) in the likelihood. The "
            "usual methods take the rows as independent, and we ran no funnel test."
        )
    elif len(first.studies) < 10:
        parts.append("With under ten studies we ran no funnel test.")
    if companions:
        phrases = [COMPANIONS[name].phrase for name in companions]
        parts.append(f"We also applied {listing(phrases)}.")
    parts += decisions(first.studies)
    parts.append(f"The software was glmm-pb {__version__}.")
    return " ".join(parts)


def references(
    problem: Problem, companions: Collection[str] = (), repeated: Collection[str] = ()
) -> list[str]:
    """Return the works that the methods cite."""
    has_cochrane = COCHRANE_PRIORS in repeated or isinstance(problem.options.priors, str)
    return [
        *_MAIN,
        *only_if(not problem.holds_tau, [_PREDICTION]),
        *only_if(has_cochrane, [_COCHRANE]),
        *(COMPANIONS[name].reference for name in companions),
    ]
