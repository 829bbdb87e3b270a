"""The report's methods paragraph and how to repeat it."""

import platform
import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from glmm_pb.data.studies import decisions
from glmm_pb.problem.pose import Problem
from glmm_pb.problem.prior_scales import BETA_SD, prior_scales
from glmm_pb.problem.records import Finding
from glmm_pb.show.scales import percent, share
from glmm_pb.show.text import sentences
from glmm_pb.support.text import listing, with_article
from glmm_pb.support.version import __version__

_MAIN = (
    "Hu T, Zhou Y, Hattori S (2024). Sensitivity analysis for publication bias in meta-analysis of "
    "sparse data based on exact likelihood. Biometrics.",
    "Copas JB (2013). A likelihood-based sensitivity analysis for publication bias in "
    "meta-analysis. Journal of the Royal Statistical Society, Series C 62, 47-66.",
)
# Each companion's name in the methods paragraph, and its reference.
COMPANIONS = {
    "Copas-Heckman selection": (
        "Copas-Heckman selection under the count model (Zhou et al. 2024)",
        "Zhou Y, Hu T, Sakamoto Y, Huang A, Zhou X-H, Hattori S (2024). Copas-Heckman-type "
        "sensitivity analysis for publication bias in rare-event meta-analysis under generalized "
        "linear mixed models. arXiv:2405.03603.",
    ),
    "Worst-case bound": (
        "the worst-case bound (Copas and Jackson 2004)",
        "Copas J, Jackson D (2004). A bound for publication bias based on the fraction of "
        "unpublished studies. Biometrics 60, 146-153.",
    ),
    "Trim and fill": (
        "trim and fill with the L0 estimator (Duval and Tweedie 2000)",
        "Duval S, Tweedie R (2000). Trim and fill: a simple funnel-plot-based method of testing "
        "and adjusting for publication bias in meta-analysis. Biometrics 56, 455-463.",
    ),
    "Harbord's test": (
        "the score-based test for funnel asymmetry (Harbord et al. 2006)",
        "Harbord RM, Egger M, Sterne JAC (2006). A modified test for small-study effects in "
        "meta-analyses of controlled trials with binary endpoints. Statistics in Medicine 25, "
        "3443-3457.",
    ),
    "Peters' test": (
        "the size-based test for funnel asymmetry (Peters et al. 2006)",
        "Peters JL, Sutton AJ, Jones DR, Abrams KR, Rushton L (2006). Comparison of two methods to "
        "detect publication bias in meta-analysis. JAMA 295, 676-680.",
    ),
    "Registered trials": (
        "Copas-Heckman selection estimated from the sizes of the registered trials that were not "
        "published (after Huang et al. 2021)",
        "Huang A, Komukai S, Friede T, Hattori S (2021). Using clinical trial registries to inform "
        "Copas selection model for publication bias in meta-analysis. Research Synthesis Methods "
        "12, 658-673.",
    ),
    "Egger's test": (
        "the regression test for funnel asymmetry (Egger et al. 1997)",
        "Egger M, Davey Smith G, Schneider M, Minder C (1997). Bias in meta-analysis detected by a "
        "simple, graphical test. BMJ 315, 629-634.",
    ),
}


def methods(
    findings: Sequence[Finding],
    rules: Sequence[Finding],
    companions: Collection[str],
    risk: float | None,
) -> tuple[str, list[str]]:
    """Return a methods paragraph and its references, given the rules and companions that ran."""
    first = findings[0].fits[0]
    threshold = findings[0].threshold
    problem = first.problem
    problems = [finding.fits[0].problem for finding in findings]
    options = problem.options
    grid = problem.grid
    models = listing([f"the {each.family.title} model" for each in problems])
    sides = listing(list(dict.fromkeys(finding.fits[0].direction for finding in findings)))
    span = f"from {share(max(grid))} to {share(min(grid))}" if len(grid) > 1 else share(grid[0])
    others = [x.baseline.problem.rule.title for x in rules if x is not findings[0]]
    also = (
        f", and the {listing(others)} {'rules were' if others[1:] else 'rule was'} also fitted"
        if others
        else ""
    )
    parts = [
        f"We pooled the {len(first.studies)} studies as {with_article(problem.scale.natural)} "
        f"under {models}, and "
        "examined sensitivity to publication bias by the method of Hu, Zhou and Hattori (2024), "
        "which extends that of Copas (2013). Each study's t statistic tested "
        f"{sentences.null_of(problem)}.",
        f"A study was taken to be published {problem.rule.method.format(side=sides)}. The share of "
        f"studies published was set to assumed values ({span}){also}.",
    ]
    if any(not each.is_normal for each in problems):
        how = "a normal approximation" if options.selection == "approximate" else "exact summation"
        parts.append(
            "The count likelihood used no continuity correction, and the chance that a study of "
            f"given size is published was found by {how}."
        )
    if first.studies.kind != "estimate":
        parts.append(
            "For t, and in the normal methods, 0.5 was added to each cell of a study with a zero "
            "cell."
        )
    if options.bayes:
        mean, sd, scale = prior_scales(problem)
        slope = f" and a half-normal one of scale {BETA_SD:g} on the size of β" * bool(
            problem.rule.slope
        )
        parts.append(
            "Estimates are posterior medians, by quadrature, with a normal prior (mean "
            f"{mean:.3g}, SD {sd:.3g}) on the mean {problem.scale.effect}, "
            f"a half-normal one of scale {scale:.3g} on the between-study SD{slope}."
        )
    else:
        parts.append("Estimates are by maximum likelihood.")
    source = (
        "the profile likelihood"
        if options.profile
        else "the observed information, but for the tipping point's, from the profile likelihood"
    )
    parts.append(
        f"{percent(first.level)} confidence intervals came from "
        f"{source}{', with a small-sample correction' * options.small_sample}."
    )
    if findings[0].tipping.status != "no_threshold":
        target = "the null" if threshold is None else f"{problem.scale.to_natural(threshold):.4g}"
        parts.append(
            f"The tipping point is the largest share at which that interval includes {target}."
        )
    if risk is not None:
        parts.append(f"Absolute effects assume a control risk of {100 * risk:.3g}%.")
    if companions:
        parts.append(f"We also applied {listing([COMPANIONS[name][0] for name in companions])}.")
    parts += decisions(first.studies)
    parts.append(f"The software was glmm-pb {__version__}.")
    return " ".join(parts), [*_MAIN, *(COMPANIONS[name][1] for name in companions)]


def command(problems: Sequence[Problem], extras: Mapping[str, Any]) -> str:
    """Return the command that gives the same report from the saved data."""
    words = ["glmm-pb", "report", "studies.csv", "-o", "report.html"]
    words += ["--repeats=keep"] * (len(set(problems[0].studies.labels)) < len(problems[0].studies))
    chosen = (
        asdict(problems[0].options) | {"model": [x.family.name for x in problems]} | dict(extras)
    )
    for name, value in chosen.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            on_by_default = name in ("profile", "bayes")
            words += [f"--{'no-' * on_by_default}{flag}"] * (value != on_by_default)
        elif isinstance(value, list | tuple):
            words += [f"--{flag}", *map(str, value)]
        elif value is not None:
            words.append(f"--{flag}={value}")
    return shlex.join(words)


def versions() -> str:
    """Return the versions that decide the numbers."""
    others = (f"{name} {version(name)}" for name in ("pymc", "pytensor", "numba", "numpy", "scipy"))
    python = platform.python_version()
    return f"Made by glmm-pb {__version__} on Python {python}, with {', '.join(others)}."
