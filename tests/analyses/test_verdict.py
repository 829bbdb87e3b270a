"""The first screen, and the rest of a reviewer's paragraph."""

import re

import numpy as np
import pytest
from scipy import stats

import glmm_pb as pb
from tests.helpers import load

JARGON = r"Laplace|beta|\btau\b|β|τ|_on_|_at_|no_finite|\bnan\b"


def swapped(studies):
    return studies.table.rename(columns={"y1": "y0", "n1": "n0", "y0": "y1", "n0": "n1"})


def test_the_catheters_verdict(curve):
    lines = [" ".join(line.split()) for line in repr(curve).splitlines()]
    assert lines[0] == "Treatment against control: 18 studies"
    assert lines[3] == "as published 0.26 (0.11 to 0.49)"
    assert lines[4] == "adjusted for bias 0.34 (0.18 to 0.71)"
    assert "cannot tell whether there is bias (Bayes factor 0.98)" in lines[9]
    assert "reaches the null with 8 unpublished studies (69% published)" in lines[12]
    assert re.fullmatch(r"50% 18 0.3\d .* 0.11 to 2.28", lines[20])
    assert str(curve.verdict()) == (
        "18 studies give an odds ratio of 0.26 (95% CI 0.11 to 0.49): fewer events with treatment "
        f"than with control. {lines[12]}"
    )
    assert curve.verdict() == curve.tipping_point(interval="profile")
    assert curve.table[["effect", "effect_lower", "effect_upper"]].to_numpy() == pytest.approx(
        np.exp(curve.table[["theta", "profile_lower", "profile_upper"]].to_numpy())
    )


@pytest.mark.parametrize(
    ("name", "options", "said", "unsaid"),
    [
        (
            "magnesium",
            {},
            ["12 unpublished studies", "holds 93% of the information"],
            "excludes the null",
        ),
        (
            "nausea",
            {"profile": False},
            ["strongest selection allowed, so read the interval"],
            "only",
        ),
        (
            "tau_zero",
            {"p": [1, 0.5]},
            ["includes the null as published, and is 0.58 to 1.96 at 50% published"],
            "never",
        ),
        (
            "mirror",
            {"p": [1, 0.5]},
            ["0 to infinity", "With only 2 studies", "small_sample=True"],
            "reaches",
        ),
        (
            "vasospasm",
            {"p": [1, 0.5]},
            ["interval is 0.386 to 0.890 at 50% published", "more events", "threshold"],
            "significant",
        ),
        ("catheters", {"rule": "step", "p": [1, 0.5]}, ["times as likely to appear"], "strongly"),
        (
            "catheters",
            {"profile": False, "p": 0.5},
            ["0.11 to 0.49", "can be far too narrow"],
            "profile",
        ),
        (
            "catheters",
            {"bayes": True, "p": 1},
            ["0.26 (0.11 to 0.49)", "posterior median", "0.28 (0.14 to 0.48)"],
            "0.28 (95% CI",
        ),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_the_first_screen_is_short_plain_and_says_only_what_was_computed(
    name, options, said, unsaid
):
    text = repr(pb.sensitivity(load(name), **options))
    assert len(text.splitlines()) <= 30
    assert not re.search(JARGON, text)
    assert [words for words in said if words not in text] == []
    assert unsaid not in text


def test_a_threshold_is_where_the_limit_reaches_it(curve, catheters):
    point = curve.verdict(threshold=0.8)
    assert pb.fit(catheters, p=point.p).effect_upper == pytest.approx(0.8, abs=2e-4)
    assert "reaches an odds ratio of 0.8" in str(point)
    assert curve.verdict(threshold=0.3).status == "never_significant"
    with pytest.raises(pb.InputError, match="not its log"):
        curve.verdict(threshold=-0.2)


def test_a_proportion_has_a_tipping_point_only_for_a_threshold():
    curve = pb.sensitivity(load("vasospasm"), p=1)
    assert (curve.verdict().status, curve.verdict().p) == ("no_threshold", None)
    p = curve.verdict(threshold=0.6).p
    assert pb.fit(load("vasospasm"), p=p).effect_lower == pytest.approx(0.6, abs=2e-4)


def test_a_harm_and_a_null_of_one_are_pointed_out(catheters):
    assert "desirable=False" in repr(pb.sensitivity(swapped(catheters), p=1))
    assert "desirable=" not in repr(pb.sensitivity(swapped(catheters), p=1, direction="positive"))
    with pytest.warns(pb.AnalysisWarning, match=r"2\.718.*threshold"):
        assert pb.fit(catheters, null=1, profile=False).null == 1


def test_a_small_sample_widens_the_interval_and_the_verdict_and_p_value_follow(catheters):
    data = catheters.table.head(5)
    usual, wide = (pb.sensitivity(data, p=[1, 0.7], small_sample=x) for x in (False, True))
    for a, b in zip(usual, wide, strict=True):
        assert (
            b.profile_lower
            < a.profile_lower
            < a.theta
            == b.theta
            < a.profile_upper
            < b.profile_upper
        )
    same = pb.fit(data, level=stats.chi2.cdf(1.4 * stats.chi2.ppf(0.95, 1), 1))
    assert wide.fits[0].profile_upper == pytest.approx(same.profile_upper, abs=1e-4)
    assert wide.verdict().p > usual.verdict().p
    at = pb.fit(data, p=wide.verdict().p, small_sample=True)
    assert (at.profile_upper, at.p_value) == pytest.approx((0, 0.05), abs=2e-4)


def test_i_squared_the_p_value_and_the_prediction_interval(catheters):
    fit = pb.fit(catheters, model="bn")
    assert fit.i_squared == pytest.approx(0.37705, abs=2e-5)
    # The usual interval, from metafor's estimate, se and tau squared, takes tau as known.
    half = stats.t.ppf(0.975, 17) * np.sqrt(0.33864**2 + 0.60068)
    assert fit.prediction_lower < -1.302653 - half < -1.302653 + half < fit.prediction_upper
    assert pb.fit(catheters, model="bn", level=1 - fit.p_value).profile_upper == pytest.approx(
        0, abs=1e-4
    )
    assert np.isnan(
        [pb.fit(catheters, p=0.7).prediction_lower, pb.fit(load("vasospasm")).p_value]
    ).all()


@pytest.mark.parametrize(
    ("measure", "y1", "y0", "fewer", "needed"), [("OR", 73, 100, 62, 17), ("RR", 92, 100, 24, 42)]
)
def test_absolute_effects(measure, y1, y0, fewer, needed):
    n1, n0 = (10_000 + y1, 10_000 + y0) if measure == "OR" else (10_000, 10_000)
    data = {"y1": [y1] * 2, "n1": [n1] * 2, "y0": [y0] * 2, "n0": [n0] * 2}
    row = pb.sensitivity(data, p=1, measure=measure, model="nn").absolute(control_risk=0.3).iloc[0]
    assert (round(row.per_1000), row.nnt) == (-fewer, needed)


def test_an_interval_that_crosses_no_effect_passes_through_infinity(curve, catheters):
    row = curve.absolute(control_risk=0.05).iloc[5]
    assert row.difference == "17 fewer (44 fewer to 57 more)"
    assert "(23 to prevent one, through no effect, to 18 to cause one)" in row.needed_to_treat
    assert curve.absolute()["control_risk"][0] == np.median(catheters["y0"] / catheters["n0"])
    with pytest.raises(pb.InputError, match="for a risk of 5%"):
        curve.absolute(control_risk=5)
    with pytest.raises(pb.InputError, match="two arms"):
        pb.sensitivity(load("catheter_days"), p=1).absolute()


@pytest.mark.parametrize(
    ("test", "expected"),
    [(pb.harbord_test, (-0.05681, -5.69487)), (pb.peters_test, (-0.60756, -3.97070))],
)
def test_funnel_tests_for_tables_equal_rs_lm(test, expected, catheters):
    assert [test(load(name)).t for name in ("catheters", "magnesium")] == pytest.approx(
        expected, abs=1e-5
    )
    assert test(catheters).df == 15
    assert ["fewer than ten" in repr(test(catheters.table.head(k))) for k in (9, 10)] == [
        True,
        False,
    ]
    with pytest.raises(pb.InputError, match="egger_test"):
        test(load("vasospasm"))
