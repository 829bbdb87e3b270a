"""The search on awkward data, against a dense search, and under symmetries."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import glmm_pb as pb
from glmm_pb.inference.search import peaks, surface
from tests import brute_force
from tests.dense_search import check_one, random_studies
from tests.helpers import load
from tests.inference.test_published_values import BETTERED

pytestmark = pytest.mark.filterwarnings("ignore:Model bn assumes rare events")
INTERVALS = ["theta", "lower", "upper", "profile_lower", "profile_upper"]


def numbers(fit, names=INTERVALS):
    return np.array([getattr(fit, name) for name in names])


def mirrored(fit):
    return -numbers(fit)[[0, 2, 1, 4, 3]]


def same(found, expected):
    # Profile limits are solved to 1e-6 in log-likelihood, and se comes from differences.
    return found == pytest.approx(expected, abs=2e-4, rel=1e-3, nan_ok=True)


def trials(y1, y0, n=50):
    return {"y1": y1, "n1": [n] * len(y1), "y0": y0, "n0": [n] * len(y1)}


def drawn(kind, seed):
    return pd.DataFrame(random_studies(kind, np.random.default_rng(seed), most=10))


@pytest.mark.parametrize("seed", range(6))
def test_a_dense_search_finds_nothing_better(seed):
    result = check_one(seed, most=6)
    assert result["shortfall"] < 1e-4
    assert abs(result["limit_shortfall"]) < 1e-3


@pytest.mark.parametrize(("data", "model", "p", "direction"), sorted(BETTERED))
def test_modes_above_the_reference_are_real(data, model, p, direction):
    fit = pb.fit(load(data), model=model, p=p, direction=direction, profile=False)
    table = load(data).table.drop(columns="study").to_dict("list")
    expected = brute_force.log_likelihood(table, model, fit.theta, fit.tau, fit.beta, p)
    assert fit.loglik == pytest.approx(expected, abs=1e-6)


def test_a_row_of_a_sweep_is_a_separate_fit(catheters, curve):
    odd = pb.sensitivity(catheters, p=[0.13, 0.3, 0.99])
    alone = pb.fit(catheters, p=0.3)
    assert numbers(curve.fits[7]) == pytest.approx(numbers(alone), abs=1e-6)
    assert numbers(odd.fits[1]) == pytest.approx(numbers(alone), abs=1e-6)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("kind", "model"), [("odds_ratio", m) for m in ("hn", "bn", "nn")] + [("rate_ratio", "bn")]
)
def test_swapping_the_arms_mirrors_the_result(kind, model, seed):
    data = drawn(kind, seed)
    swapped = data.rename(columns=lambda name: name[0] + str(1 - int(name[1])))
    assert same(
        numbers(pb.fit(swapped, model=model, p=0.6)), mirrored(pb.fit(data, model=model, p=0.6))
    )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["odds_ratio", "proportion"])
def test_events_and_non_events_mirror(kind, seed):
    data = drawn(kind, seed)
    flipped = data.assign(**{y: data["n" + y[1:]] - data[y] for y in data if y[0] == "y"})
    assert same(numbers(pb.fit(flipped, p=0.6)), mirrored(pb.fit(data, p=0.6)))


@pytest.mark.parametrize("seed", range(2))
def test_the_unit_of_time_only_shifts_theta(seed):
    days = drawn("rate", seed)
    years, shift = days.assign(t=days["t"] / 365), np.log(365)
    expected = numbers(pb.fit(days, p=0.6, null=-3)) + shift
    assert same(numbers(pb.fit(years, p=0.6, null=-3 + shift)), expected)


@pytest.mark.parametrize("unit", [1e-4, 1e5])
def test_estimates_can_be_in_any_unit(unit):
    data = pd.DataFrame({"estimate": [0.5, 1.9, 0.2, 1.1, 2.5], "se": [0.2, 0.8, 0.3, 0.5, 1.0]})
    assert same(numbers(pb.fit(data * unit, p=0.7)) / unit, numbers(pb.fit(data, p=0.7)))


@pytest.mark.parametrize("kind", ["odds_ratio", "proportion", "rate", "rate_ratio"])
def test_order_is_nothing_the_constraint_holds_and_p_near_one_is_unadjusted(kind):
    data = drawn(kind, 5)
    curve = pb.sensitivity(data, p=[1, 0.99999, 0.999, 0.5, 0.01], profile=False)
    shuffled = pb.fit(data.sample(frac=1, random_state=1), p=0.5, profile=False)
    assert same(numbers(shuffled), numbers(curve.fits[3]))
    assert curve.fits[1].theta == pytest.approx(curve.fits[0].theta, abs=1e-3)
    design, _ = pb.ops.prepare(data)
    for fit in curve.fits[1:]:
        assert "not_converged" not in fit.flags
        chances = pb.ops.p_select(design, fit.theta, fit.tau, fit.alpha, fit.beta)
        assert np.mean(1 / chances.eval(mode="FAST_COMPILE")) == pytest.approx(1 / fit.p, rel=1e-8)


def test_tau_at_zero():
    fit = pb.fit(load("tau_zero"))
    assert (fit.theta, fit.se_theta, fit.tau) == pytest.approx((-0.16236, 0.19554, 0), abs=1e-5)
    assert fit.flags == ("tau_at_zero",)


def test_beta_on_its_bound_points_to_the_profile_interval():
    fit = pb.fit(load("nausea"), p=0.5)
    assert (fit.beta, fit.flags) == (-10, ("beta_on_bound",))
    assert fit.se_theta == pytest.approx(0.075, abs=0.001)
    assert fit.profile_lower < fit.lower < fit.upper < fit.profile_upper
    assert "Do not trust the Laplace interval" in repr(fit)


def test_beta_at_zero_leaves_the_estimate_but_widens_the_profile_interval():
    plain, fit = pb.sensitivity(load("magnesium"), p=[1, 0.5])
    assert (fit.beta, fit.flags) == (0, ("beta_at_zero",))
    assert (fit.theta, fit.se_theta) == pytest.approx((plain.theta, plain.se_theta), abs=1e-6)
    assert plain.profile_upper < 0 < fit.profile_upper


def test_mirror_image_trials_have_no_wild_estimate():
    plain, selected = curve = pb.sensitivity(load("mirror"), p=[1, 0.5])
    assert plain.theta == pytest.approx(0, abs=1e-3)
    assert np.isnan([plain.tau, selected.theta]).all()
    for fit in curve:
        assert fit.flags == ("no_finite_estimate",)
        assert (fit.profile_lower, fit.profile_upper) == (-np.inf, np.inf)
    assert "nan" not in repr(curve).lower()


@pytest.mark.parametrize(
    ("data", "theta", "finite_limits"),
    [
        (trials([0] * 5, [3, 2, 5, 1, 4]), -np.inf, [False, True]),
        (trials([0] * 3, [0] * 3), np.nan, [False, False]),
        (trials([50] * 3, [50] * 3), np.nan, [False, False]),
        ({"y": [0] * 4, "t": [50] * 4}, -np.inf, [False, True]),
        ({"y": [20] * 4, "n": [20] * 4}, np.inf, [True, False]),
    ],
    ids=["no treated event", "no event", "all events", "no event in time", "all of one group"],
)
def test_no_finite_estimate(data, theta, finite_limits):
    fit, selected = pb.sensitivity(data, p=[1, 0.9])
    assert [fit.theta, selected.theta] == pytest.approx([theta] * 2, nan_ok=True)
    assert fit.flags == selected.flags == ("no_finite_estimate",)
    assert np.isfinite([fit.profile_lower, fit.profile_upper]).tolist() == finite_limits
    assert not np.isnan([selected.profile_lower, selected.profile_upper]).any()
    assert "nan" not in repr(fit).lower()


def test_the_limit_with_no_events_is_the_rule_of_three_for_a_likelihood_ratio():
    fit = pb.fit({"y": [0] * 30, "t": [10] * 30})
    # With tau = 0 the log-likelihood is -300 * rate. A larger tau only adds events.
    assert np.exp(fit.profile_upper) == pytest.approx(1.920729 / 300, rel=1e-4)


def test_empty_arms_are_left_out_by_name():
    with pytest.warns(pb.AnalysisWarning, match="line 4 has an arm.*line 5 has an arm"):
        studies = load("empty_arm")
    assert (len(studies), len(studies.left_out)) == (6, 2)
    assert np.isfinite(pb.fit(studies).loglik)


@pytest.mark.parametrize(
    "data", [trials([2, 5], [9, 7]), trials([2] * 5, [9] * 5)], ids=["two", "same"]
)
def test_two_studies_and_identical_studies(data):
    for fit in pb.sensitivity(data, p=[1, 0.999, 0.5, 0.01]):
        assert fit.profile_lower < fit.theta < fit.profile_upper
        assert "not_converged" not in fit.flags
        assert np.isfinite(fit.se_theta) or "not_positive_definite" in fit.flags


def test_one_failed_p_keeps_the_rest(catheters, curve, monkeypatch):
    sound = surface.evaluate

    def broken(problem, points):
        values = sound(problem, points)
        values.value[points[:, 3] == 0.5] = np.nan
        return values

    monkeypatch.setattr(surface, "evaluate", broken)
    good, bad = pb.sensitivity(catheters, p=[0.7, 0.5])
    assert numbers(good) == pytest.approx(numbers(curve.fits[3]))
    assert bad.flags == ("not_converged",)
    assert "nan" not in repr(bad).lower()


def test_results_are_immutable_and_pickle(curve):
    with pytest.raises(dataclasses.FrozenInstanceError):
        curve.fits[0].theta = 0
    table = curve.table
    del table["theta"]
    copy = pickle.loads(pickle.dumps(curve))
    pd.testing.assert_frame_equal(copy.table, curve.table)
    assert repr(copy) == repr(curve)
    assert " ".join(curve.table) == (
        "model p unpublished direction theta se_theta lower upper profile_lower profile_upper tau "
        "tau_lower tau_upper beta alpha loglik flags effect effect_lower effect_upper "
        "posterior_median posterior_lower posterior_upper prob_other_side rule omega"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 0}, r"p = 0 is outside \(0, 1\]"),
        ({"p": 70}, "0.7 for 70%"),
        ({"p": float("nan")}, "not a finite number"),
        ({"p": [1, 0.5]}, "not a finite number"),
        ({"p": 1e-6}, "below our limit"),
        ({"model": "pn"}, "Use hn, bn or nn"),
        ({"model": "glm"}, "Choose from"),
        ({"direction": "up"}, "auto, negative, positive, either"),
        ({"level": 95}, "0.95 for a 95%"),
        ({"null": "1"}, "not a finite number"),
        ({"selection": "fast"}, "exact, approximate"),
    ],
)
def test_bad_options_name_the_remedy(catheters, options, message):
    with pytest.raises(pb.InputError, match=message):
        pb.fit(catheters, **options)


def test_bn_warns_of_common_events():
    with pytest.warns(pb.AnalysisWarning, match="assumes rare events, but 45%"):
        pb.fit(trials([20, 22], [25, 23]), model="bn")


@pytest.mark.parametrize("seed", range(3))
def test_starts_that_cannot_win_are_not_missed(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    se = rng.uniform(0.02, 0.3, 12)
    studies = {"estimate": rng.normal(0.5, np.hypot(0.8, se)), "se": se}
    dropped = []
    needs_tau = peaks._needs_tau
    monkeypatch.setattr(
        peaks, "_needs_tau", lambda *x: dropped.append(needs_tau(*x)) or dropped[-1]
    )
    quick = pb.fit(studies, p=0.4)
    assert dropped[0].all()
    monkeypatch.setattr(peaks, "_needs_tau", lambda *x: needs_tau(*x) & False)
    assert same(numbers(quick), numbers(pb.fit(studies, p=0.4)))
