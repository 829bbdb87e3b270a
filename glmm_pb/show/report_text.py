"""The report's finding, its methods paragraph and how to repeat it."""

import platform
import shlex
from collections.abc import Collection, Sequence
from importlib.metadata import version

from glmm_pb.problem.records import Estimate, Sweep
from glmm_pb.show import sentences
from glmm_pb.show.fit_tables import scale_of
from glmm_pb.show.scales import percent
from glmm_pb.support.text import listing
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
    "Egger's test": (
        "the regression test for funnel asymmetry (Egger et al. 1997)",
        "Egger M, Davey Smith G, Schneider M, Minder C (1997). Bias in meta-analysis detected by a "
        "simple, graphical test. BMJ 315, 629-634.",
    ),
}


def finding(curves: Sequence[Sweep], unadjusted: Estimate) -> list[str]:
    """Return the unadjusted result, the assumption and the tipping points."""
    scale, fit = scale_of(curves), unadjusted
    intervals = [f"Laplace interval {scale.interval(fit.lower, fit.upper, natural=True)}"]
    if curves[0].has_profile:
        limits = scale.interval(fit.profile_lower, fit.profile_upper, natural=True)
        intervals.append(f"profile interval {limits}")
    estimate = (
        f"have no finite pooled {scale.kind.natural}"
        if "no_finite_estimate" in fit.flags
        else f"give a pooled {scale.kind.natural} of {scale.natural(fit.theta)}"
    )
    lines = [
        f"If every study was published, the {len(fit.studies)} studies {estimate} under model "
        f"{fit.model}, with {percent(fit.level)} {listing(intervals)}."
    ]
    for curve in curves:
        lines += sentences.assumption(curve.first._problem, curve.first.direction)
        lines.append(sentences.finding_of(curve, len(curves) > 1))
    return list(dict.fromkeys(lines))


def methods(curves: Sequence[Sweep], companions: Collection[str]) -> tuple[str, list[str]]:
    """Return a methods paragraph and its references, given the companions that ran."""
    first, grid = curves[0].first, [fit.p for fit in curves[0].fits]
    problems = [curve.first._problem for curve in curves]
    models = listing([f"the {problem.family.title} model" for problem in problems])
    sides = listing(list(dict.fromkeys(curve.first.direction for curve in curves)))
    span = f"from {max(grid):g} to {min(grid):g}" if len(grid) > 1 else f"{grid[0]:g}"
    parts = [
        f"We pooled the {len(first.studies)} studies by maximum likelihood under {models}, and "
        "examined sensitivity to publication bias by the method of Hu, Zhou and Hattori (2024), "
        "which extends that of Copas (2013). A study was taken to be published with probability "
        f"Φ(α + βt), where t is its statistic for {sentences.null_of(first._problem)}, with the "
        f"sign of β taken as {sides} and its size at most 10. The share of studies published, p, "
        f"was set to assumed values ({span}), each of which fixes α.",
    ]
    if any(not problem.is_normal for problem in problems):
        how = (
            "a normal approximation"
            if first._problem.options.selection == "approximate"
            else "exact summation"
        )
        parts.append(
            "The count likelihood used no continuity correction, and the chance that a study of "
            f"given size is published was found by {how}."
        )
    if first.studies.kind != "estimate":
        parts.append(
            "For t, and in the normal methods, 0.5 was added to each cell of a study with a "
            "zero cell."
        )
    profile = " and from the profile likelihood" * curves[0].has_profile
    parts.append(f"{percent(first.level)} intervals came from the observed information{profile}.")
    if companions:
        parts.append(f"We also applied {listing([COMPANIONS[name][0] for name in companions])}.")
    parts.append(f"The software was glmm-pb {__version__}.")
    return " ".join(parts), [*_MAIN, *(COMPANIONS[name][1] for name in companions)]


def command(curves: Sequence[Sweep]) -> str:
    """Return the command that gives the same report from the saved data."""
    options = {
        name: getattr(curves[0].first._problem.options, name)
        for name in ("direction", "null", "level", "selection", "profile")
    }
    words = ["glmm-pb", "report", "studies.csv", "-o", "report.html"]
    words += ["--model", *(curve.first.model for curve in curves)]
    words += ["--p", *(repr(fit.p) for fit in curves[0].fits)]
    words += [f"--{name}={x}" for name, x in options.items() if name != "profile" and x is not None]
    return shlex.join(words + ["--no-profile"] * (not options["profile"]))


def versions() -> str:
    """Return the versions that decide the numbers."""
    others = (f"{name} {version(name)}" for name in ("pymc", "pytensor", "numba", "numpy", "scipy"))
    python = platform.python_version()
    return f"Made by glmm-pb {__version__} on Python {python}, with {', '.join(others)}."
