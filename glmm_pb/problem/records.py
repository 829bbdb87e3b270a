"""Plain records of what was computed. `inference` fills them in, and `show` words them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import nan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmm_pb.data.studies import Studies
from glmm_pb.problem.bias.ensembles import Mixture
from glmm_pb.problem.bias.ways import NoBias, Selection
from glmm_pb.problem.levels import tails_of
from glmm_pb.problem.pose import Problem
from glmm_pb.support.arrays import Array

Limits = tuple[float, float]


@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class Numbers:
    """The numbers of a `Fit`, which documents them."""

    model: str
    p: float
    unpublished: float
    direction: str
    theta: float
    se_theta: float = nan
    lower: float = nan
    upper: float = nan
    profile_lower: float = nan
    profile_upper: float = nan
    tau: float = nan
    tau_lower: float = nan
    tau_upper: float = nan
    beta: float = nan
    alpha: float = nan
    loglik: float
    flags: tuple[str, ...] = ()
    posterior_median: float = nan
    posterior_lower: float = nan
    posterior_upper: float = nan
    prob_other_side: float = nan
    omega: float = nan
    level: float


@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class Estimate(Numbers):
    """A fit as the package passes it around: its numbers, and the problem that they answer."""

    problem: Problem
    # The rule's slope, or its side.
    shape: float = 0.0
    coefficients: tuple[float, ...] = ()
    # In the columns of a point of the search.
    covariance: Array | None = None
    # The search's own record of this maximum and its rivals, so that every test starts from them.
    maximum: Any = None

    @property
    def studies(self) -> Studies:
        """The studies that were fitted."""
        return self.problem.given

    @property
    def null(self) -> float:
        """The value of θ that the t statistics test."""
        return self.problem.null

    @property
    def rule(self) -> str:
        """The name of the selection rule."""
        return self.problem.rule.name

    @property
    def effect(self) -> float:
        """θ on the natural scale."""
        return float(self.problem.scale.to_natural(self.theta))

    @property
    def effect_lower(self) -> float:
        """The lower profile limit on the natural scale."""
        return float(self.problem.scale.to_natural(self.profile_lower))

    @property
    def effect_upper(self) -> float:
        """The upper profile limit on the natural scale."""
        return float(self.problem.scale.to_natural(self.profile_upper))


# Programs read these by position, so a new one goes last.
FIT_COLUMNS = """
    model p unpublished direction theta se_theta lower upper profile_lower profile_upper tau
    tau_lower tau_upper beta alpha loglik flags effect effect_lower effect_upper posterior_median
    posterior_lower posterior_upper prob_other_side rule omega
""".split()  # noqa: SIM905


class Reported(NamedTuple):
    """What a reviewer reports beside an estimate."""

    i_squared: float
    p_value: float
    prediction: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Tipping:
    """The numbers of a `TippingPoint`, which documents them."""

    status: str
    p: float | None = None
    unpublished: float | None = None
    interval: str
    level: float
    lowest_p: float
    flags: tuple[str, ...] = ()


def in_whole_studies(point: Tipping) -> tuple[int, float] | None:
    """Return the fewest missing studies that reach a tipping point, and the share published."""
    if point.p is None or point.unpublished is None:
        return None
    published = round(point.unpublished * point.p / (1 - point.p))
    # The point is solved to less than this.
    count = max(1, math.ceil(point.unpublished - 1e-3))
    return count, published / (published + count)


@dataclass(frozen=True)
class Sweep:
    """Estimates along a grid of p, with any tipping points that were solved for them."""

    fits: Sequence[Estimate]
    tipping: Sequence[Tipping] = ()

    @property
    def first(self) -> Estimate:
        """An estimate that stands for all in its model, direction and level."""
        return self.fits[0]

    @property
    def has_profile(self) -> bool:
        """Whether the estimates have profile intervals."""
        return any(not math.isnan(fit.profile_lower) for fit in self.fits)


def table_of(fits: Sequence[Estimate]) -> pd.DataFrame:
    """Return a row for each estimate, with its flags joined by spaces."""
    rows = [{name: getattr(fit, name) for name in FIT_COLUMNS} for fit in fits]
    return pd.DataFrame([{**row, "flags": " ".join(row["flags"])} for row in rows])


class Credible(NamedTuple):
    """A posterior median and its interval, at one p or with a p of NaN, averaged over p."""

    p: float
    unpublished: float
    theta: float
    lower: float
    upper: float
    prob_other_side: float

    @property
    def numbers(self) -> tuple[float, float, float]:
        """The estimate and its limits."""
        return self.theta, self.lower, self.upper


class Pooled(NamedTuple):
    """One of the usual methods' estimates."""

    method: str
    theta: float
    lower: float
    upper: float
    se: float
    tau: float
    studies: int

    @property
    def numbers(self) -> tuple[float, float, float]:
        """The estimate and its limits."""
        return self.theta, self.lower, self.upper


class Weighed(NamedTuple):
    """A way, or several that tell one story, with its probabilities and its own posterior."""

    name: str
    prior: float
    probability: float
    estimate: Credible


class Sampled(NamedTuple):
    """How NUTS fared on an answer with moderators, and its draws of the mean's parameters."""

    seed: int
    diagnostics: Mapping[str, float]
    problems: tuple[str, ...]
    theta: Array
    # [draw, term]
    coefficients: Array


class Checked(NamedTuple):
    """A statistic of the review, and of each of its replicates."""

    name: str
    observed: float
    replicates: Array

    @property
    def p_value(self) -> float:
        """Twice the share of replicates that are as far out, on the nearer side."""
        tails = (np.sum(side * (self.replicates - self.observed) > -1e-9) for side in (-1, 1))
        return float(min(1.0, 2 * (1 + min(tails)) / (1 + len(self.replicates))))

    @property
    def fails(self) -> bool:
        """Whether the review lies outside what its replicates usually show."""
        return self.p_value < 0.05

    @property
    def usual(self) -> list[float]:
        """The replicates' median, and the ends of their middle 95%."""
        return list(map(float, np.quantile(self.replicates, tails_of(0.95), method="nearest")))

    @property
    def is_count(self) -> bool:
        """Whether the statistic counts studies."""
        return self.replicates.dtype.kind == "i"


@dataclass(frozen=True, kw_only=True, eq=False)
class Averaged:
    """The numbers of an `Answer`, which documents them."""

    mixture: Mixture
    # The side of the null on which the unadjusted estimate lies.
    finding: str
    headline: Credible
    ways: Sequence[Weighed]
    stories: Sequence[Weighed]
    # The posterior under no bias. A grid also gives its mean tau, and the same posterior if theta's
    # prior were flat.
    unbiased: Credible
    unbiased_tau: float = nan
    flat: Credible | None = None
    bayes_factor: float
    # Whether the integrator settled.
    sound: bool
    # The posterior at each fixed p, once it is asked for, and the p at which it did not settle.
    rows: Sequence[Credible] = ()
    inexact_rows: Sequence[float] = ()
    sampled: Sampled | None = None
    # The answer that allows for the trials which gave no result, if there are any.
    unreported: "Averaged | None" = None
    # The integrator's own record of the posterior, or the sampler's.
    pieces: Any = None

    @classmethod
    def of(
        cls, mixture: Mixture, weighed: Callable[..., Weighed], log_odds: float, **rest: Any
    ) -> "Averaged":
        """Return the record, given what weighs some ways and the posterior log odds of any bias."""
        ways = mixture.ways
        prior = ways.get(NoBias(), 0.0)
        stories = dict.fromkeys(way.story for way in ways)
        return cls(
            mixture=mixture,
            ways=[weighed(way.name, [way]) for way in ways],
            stories=[weighed(x, [way for way in ways if way.story == x]) for x in stories],
            bayes_factor=math.exp(min(log_odds, 700.0)) * prior / (1 - prior)
            if 0 < prior < 1
            else nan,
            **rest,
        )

    @property
    def problem(self) -> Problem:
        """The studies and options."""
        return self.mixture.problem

    @property
    def direction(self) -> str:
        """The side on which bias is mainly taken to act."""
        return self.mixture.direction

    @property
    def allows_bias(self) -> bool:
        """Whether it has any way but no bias."""
        return [x.name for x in self.ways] != [NoBias.name]

    @property
    def shift(self) -> float:
        """How far selection moves the estimate: at a half published, or failing that overall."""
        half = [row for row in self.rows if row.p == 0.5]
        overall = [x.estimate for x in self.stories if x.name == Selection.story]
        known = [row.theta for row in (*half, *overall) if not math.isnan(row.theta)]
        return known[0] - self.unbiased.theta if known else 0.0

    @property
    def flags(self) -> tuple[str, ...]:
        """What happened to it."""
        if self.sampled and self.sampled.problems:
            return ("untrusted",)
        return () if self.sound else ("posterior_inexact",)

    def natural(self, row: Credible) -> dict[str, float]:
        """Return a row's estimate and limits on the natural scale."""
        values = map(float, map(self.problem.scale.to_natural, row.numbers))
        return dict(zip(("effect", "effect_lower", "effect_upper"), values, strict=True))

    def cells(self, row: Credible) -> dict[str, float]:
        """Return a row as a table has it."""
        cells = row._asdict()
        other_side = cells.pop("prob_other_side")
        return cells | self.natural(row) | {"prob_other_side": other_side}

    @property
    def numbers(self) -> dict[str, float]:
        """The headline on both scales, and its chance of the null's other side."""
        return {k: x for k, x in self.cells(self.headline).items() if k not in ("p", "unpublished")}

    def way_rows(self) -> list[dict[str, Any]]:
        """Return a row for each way."""
        rows = []
        for way in self.ways:
            cells = self.cells(way.estimate)
            del cells["p"], cells["unpublished"]
            rows.append(
                {"way": way.name, "prior": way.prior, "probability": way.probability} | cells
            )
        return rows


def term_rows(answer: Averaged) -> list[dict[str, Any]]:
    """Return each moderator's posterior median, sd and limits."""
    if answer.sampled is None:
        return []
    rows = []
    for term, draws in zip(
        answer.problem.moderators.terms, answer.sampled.coefficients.T, strict=True
    ):
        median, lower, upper = np.quantile(draws, tails_of(answer.problem.options.level))
        rows.append(
            {
                "term": term,
                "estimate": median,
                "sd": draws.std(ddof=1),
                "lower": lower,
                "upper": upper,
            }
        )
    return rows


@dataclass(frozen=True, kw_only=True)
class Coefficient:
    """A moderator's coefficient, or a subgroup's own effect, at one p."""

    term: str
    p: float
    estimate: float
    se: float
    lower: float
    upper: float
    flags: tuple[str, ...]

    @classmethod
    def unknown(cls, term: str, p: float) -> "Coefficient":
        """Return that of a category whose studies tell nothing."""
        numbers = dict.fromkeys(("estimate", "se", "lower", "upper"), nan)
        return cls(term=term, p=p, flags=("no_finite_estimate",), **numbers)


@dataclass(frozen=True, kw_only=True, eq=False)
class Grouped:
    """The numbers of `Subgroups`, which documents them."""

    problem: Problem
    direction: str
    # For each p of the grid: the subgroups' effects, tau, and the test of their difference.
    effects: Sequence[Sequence[Coefficient]]
    # For a harm, the same effects under selection that hides it.
    hidden: Sequence[Sequence[Coefficient]]
    taus: Sequence[float]
    chi_squared: Sequence[float]
    p_values: Sequence[float]
    # The averaged answer with a term for each subgroup but the first, once it is asked for.
    answer: Averaged | None = None

    @property
    def adjusted(self) -> Array:
        """Each subgroup's averaged effect and its limits."""
        assert self.answer is not None
        sampled = self.answer.sampled
        assert sampled is not None
        members = self.problem.moderators.matrix.argmax(axis=0)
        rows = self.answer.problem.moderators.matrix[members]
        effects = sampled.theta[:, None] + sampled.coefficients @ rows.T
        return np.quantile(effects, tails_of(self.problem.options.level), axis=0).T


@dataclass(frozen=True)
class Finding:
    """All that a verdict says.

    `baseline` is the fit at p = 1. `threshold` is on theta's scale, and None stands for the null.
    `example` is a step rule's fit at the tipping point, or if there is none, a fit near p = 0.5.
    """

    fits: Sequence[Estimate]
    baseline: Estimate
    tipping: Tipping
    threshold: float | None
    example: Estimate | None
    # The limits that hold if each share or more was published.
    cautious: Mapping[float, Limits]
    # For a harm, the fits under selection that hides it. Those limits cover these too.
    hidden: Sequence[Estimate] = ()
    # The averaged answer, where one is shown; and with moderators, each one's own finding.
    answer: Averaged | None = None
    moderators: Sequence[tuple[Coefficient, Tipping]] = ()

    @property
    def target(self) -> float:
        """The value of theta that the interval is asked to reach."""
        return self.baseline.null if self.threshold is None else self.threshold

    @property
    def is_too_small(self) -> bool:
        """Whether the whole interval as published lies short of the threshold."""
        fit = self.baseline
        if self.threshold is None or fit.problem.scale.one_group:
            return False
        far = fit.profile_upper if self.threshold > fit.null else fit.profile_lower
        return abs(far - fit.null) < abs(self.threshold - fit.null)


def widest_so_far(intervals: Iterable[tuple[float, float, float]]) -> dict[float, Limits]:
    """Return for each share the limits that cover every interval at that share or a higher one.

    Each of the intervals is a share published, with a lower and an upper limit.
    """
    found: dict[float, Limits] = {}
    low = math.inf
    high = -math.inf
    for p, lower, upper in sorted(intervals, key=lambda interval: -interval[0]):
        if math.isnan(lower):
            found.setdefault(p, (lower, upper))
            continue
        low = min(low, lower)
        high = max(high, upper)
        found[p] = low, high
    return found


def leading(fit: Estimate) -> tuple[float, float, float]:
    """Return the estimate and the limits that are shown first."""
    if fit.problem.options.profile:
        return fit.theta, fit.profile_lower, fit.profile_upper
    return fit.theta, fit.lower, fit.upper


def row_of(fit: Estimate) -> Credible:
    """Return a fit's estimate and interval in the form of an answer's row."""
    return Credible(fit.p, fit.unpublished, *leading(fit), nan)


def shown_limits(finding: Finding, fit: Estimate) -> Limits:
    """Return the interval that a reader is shown for one of a finding's fits."""
    if fit.problem.options.profile:
        return finding.cautious[fit.p]
    sides = [fit, *(x for x in finding.hidden if x.p == fit.p)]
    return np.fmin.reduce([x.lower for x in sides]), np.fmax.reduce([x.upper for x in sides])


def _tipping_cells(point: Tipping) -> dict[str, Any]:
    return {
        "tipping_p": point.p or nan,
        "tipping_unpublished": point.unpublished or nan,
        "status": point.status,
    }


def coefficients_table(found: Sequence[tuple[Coefficient, Tipping]]) -> pd.DataFrame:
    """Return a row for each term."""
    names = (
        "term estimate se profile_lower profile_upper tipping_p tipping_unpublished status flags"
    )
    rows = [
        [
            x.term,
            x.estimate,
            x.se,
            x.lower,
            x.upper,
            *_tipping_cells(point).values(),
            " ".join(x.flags),
        ]
        for x, point in found
    ]
    return pd.DataFrame(rows, columns=names.split())


def verdict_row(finding: Finding) -> dict[str, Any]:
    """Return a finding's numbers, for a table of several."""
    fit = finding.baseline
    point = finding.tipping
    names = [
        "theta",
        "profile_lower",
        "profile_upper",
        "effect",
        "effect_lower",
        "effect_upper",
        "posterior_median",
        "direction",
    ]
    flags = " ".join(dict.fromkeys(fit.flags + point.flags))
    return {name: getattr(fit, name) for name in names} | _tipping_cells(point) | {"flags": flags}
