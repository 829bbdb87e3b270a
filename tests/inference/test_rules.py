"""The step rules and the risk ratio, against reference values and brute force."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import glmm_pb as pb
from glmm_pb import ops
from tests import brute_force
from tests.helpers import SIX, load, metafor, reference

pytestmark = pytest.mark.filterwarnings("ignore:.*assumes rare events")
SIDES = {"negative": -1, "positive": 1, "either": 0}
ALL_SIGNIFICANT = {"y1": [2, 5, 3, 8], "n1": [200] * 4, "y0": [20, 25, 18, 30], "n0": [200] * 4}


@pytest.mark.parametrize(
    ("key", "rows"),
    list(reference("rules").groupby(["data", "rule"])),
    ids=lambda x: " ".join(x) if isinstance(x, tuple) else "",
)
def test_the_reference_fits(key, rows):
    curve = pb.sensitivity(load(key[0]), rule=key[1], p=rows["p"], profile=False)
    table = curve.table
    assert table["loglik"].tolist() == pytest.approx(rows["loglik"].tolist(), abs=1e-4)
    assert table[["theta", "omega"]].to_numpy() == pytest.approx(
        rows[["theta", "omega"]].to_numpy(), abs=2e-3
    )
    assert table[["alpha", "beta"]].isna().all(axis=None)


@pytest.mark.parametrize("direction", SIDES)
@pytest.mark.parametrize(("name", "model"), SIX)
def test_the_log_likelihood_equals_brute_force(name, model, direction):
    data = load(name).table.drop(columns="study").head(3).to_dict("list")
    theta = pb.fit(data, model=model, profile=False).theta
    point = {"theta": theta, "tau": 0.4, "p": 0.7, "null": theta + 0.2}
    rule = "step" if SIDES[direction] else "two_sided"
    found = pb.log_likelihood(data, model=model, rule=rule, direction=direction, **point)
    expected = brute_force.step_log_likelihood(data, model, SIDES[direction], **point)
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("side", [-1, 0])
def test_large_studies_equal_brute_force(side):
    data = {"y1": [2216, 40], "n1": [29011, 900], "y0": [2103, 70], "n0": [29039, 880]}
    point = {"theta": -0.1, "tau": 0.15, "p": 0.7}
    found = pb.log_likelihood(
        data, rule="step" if side else "two_sided", direction="negative", **point
    )
    assert found == pytest.approx(
        brute_force.step_log_likelihood(data, "hn", side, **point), abs=1e-6
    )


def test_a_rule_that_forces_the_fit_far_from_the_data_says_so(catheters):
    # Half of all studies can only be non-significant if the effect is nothing like these.
    precise = {"estimate": [-1.0, -1.1, -0.9, -1.05], "se": [0.02, 0.03, 0.02, 0.04]}
    curve = pb.sensitivity(precise, rule="two_sided", p=[1, 0.5])
    assert ["poor_fit" in fit.flags for fit in curve] == [False, True]
    assert "fit such selection far worse" in str(curve)
    for rule in ("step", "two_sided"):
        assert not any(
            "poor_fit" in fit.flags for fit in pb.sensitivity(catheters, rule=rule, profile=False)
        )


@pytest.mark.parametrize(("rule", "side"), [("step", -1), ("two_sided", 0)])
def test_a_maximum_on_the_edge_beats_a_grid_and_is_flagged(rule, side):
    fit = pb.fit(ALL_SIGNIFICANT, rule=rule, model="nn", p=0.5)
    assert {"omega_at_zero", "all_significant"} <= set(fit.flags)
    assert "not_converged" not in fit.flags
    assert (fit.omega, fit.profile_lower <= fit.theta < fit.profile_upper) == (0, True)
    grid = [(a, b) for a in fit.theta + np.linspace(-0.5, 0.5, 21) for b in np.linspace(0, 1.5, 7)]
    best = max(
        brute_force.step_log_likelihood(ALL_SIGNIFICANT, "nn", side, *x, 0.5)
        for x in [*grid, (fit.theta + 1e-5, fit.tau)]
    )
    assert fit.loglik == pytest.approx(best, abs=1e-3)


def test_where_no_omega_exists_the_row_says_so():
    # One study in twenty is significant by chance alone.
    curve = pb.sensitivity(
        load("catheters"), rule="two_sided", model="nn", p=[0.5, 0.03], bayes=True
    )
    assert [fit.flags[:1] for fit in curve][1] == ("no_omega",)
    assert "nan" not in (repr(curve) + curve.details()).lower()
    assert pb.log_likelihood(ALL_SIGNIFICANT, rule="step", theta=-2, tau=0.1, p=0.5) == -np.inf


def test_studies_that_cannot_be_significant_leave_the_fit_as_it_is():
    data = {"y1": [0, 1, 1], "n1": [30] * 3, "y0": [2, 1, 2], "n0": [30] * 3}
    plain, fit = pb.sensitivity(data, rule="step", p=[1, 0.4])
    assert (fit.theta, fit.omega, fit.loglik) == pytest.approx(
        (plain.theta, 0.4, plain.loglik), abs=1e-6
    )
    assert "none_significant" in fit.flags


@pytest.mark.parametrize(
    ("estimate", "se", "side", "p", "flag"),
    [
        ([0.79, 0.95, 0.16, -0.63], [0.31, 0.42, 0.07, 0.33], 1, 0.1, "two_modes"),
        ([1.2, 0.33], [0.6, 0.15], 0, 0.3, "all_significant"),
        (
            [-0.7, 1.27, -2.69, -1.3, -0.3, 1.3],
            [0.12, 0.11, 0.96, 0.1, 0.06, 0.65],
            0,
            0.1,
            "omega_at_zero",
        ),
    ],
    ids=["two modes", "a narrow tip", "a very poor fit"],
)
def test_awkward_surfaces_are_searched_as_well_as_a_grid_does(estimate, se, side, p, flag):
    fit = pb.fit(
        {"estimate": estimate, "se": se},
        rule="step" if side else "two_sided",
        direction="positive",
        p=p,
    )
    thetas = np.linspace(-2, 2, 161)
    profile = brute_force.step_surface(
        np.array(estimate), np.array(se), side, p, thetas, np.linspace(0, 1.3, 30) ** 2
    ).max(axis=1)
    assert profile.max() < fit.loglik + 1e-4
    assert all(
        fit.profile_lower <= x <= fit.profile_upper for x in thetas[profile > fit.loglik - 1.92]
    )
    assert (flag in fit.flags, "not_converged" in fit.flags) == (True, False)


def test_either_takes_the_better_side(catheters):
    fits = [pb.fit(catheters, rule="step", p=0.5, direction=side, profile=False) for side in SIDES]
    assert fits[2].loglik == pytest.approx(max(fits[0].loglik, fits[1].loglik), abs=1e-7)


def test_draws_follow_the_step_rule():
    data = {"y1": [3], "n1": [90], "y0": [12], "n0": [95]}
    design, y = ops.prepare({name: x * 2 for name, x in data.items()})
    with pm.Model():
        outcome = ops.published("y", design, -0.6, 0.4, omega=0.2, side=-1, observed=y)
    t, f, _, _ = brute_force.outcomes(brute_force.rows(data)[0], "hn", -0.6, 0.4, 0)
    exact = np.cumsum(f * np.where(t < -1.959964, 1, 0.2))
    draws = pm.draw(outcome, 2000, random_seed=1, mode="FAST_COMPILE").ravel()
    found = np.cumsum(np.bincount(draws, minlength=len(f))) / 4000
    assert np.abs(found - exact / exact[-1]).max() < 1.95 / np.sqrt(4000)


def test_unpublished_stands_for_p(catheters):
    by_count = pb.sensitivity(catheters, unpublished=[0, 6], profile=False).table
    assert by_count[["p", "unpublished"]].to_numpy().tolist() == [[1, 0], [0.75, 6]]
    assert by_count["theta"][1] == pytest.approx(pb.fit(catheters, p=0.75, profile=False).theta)
    assert pb.build_model(catheters, unpublished=6)["p"].get_value() == 0.75
    for call in (pb.fit, pb.sensitivity, pb.build_model, pb.sample, pb.worst_case_bound):
        with pytest.raises(pb.InputError, match="only one"):
            call(catheters, p=1.0, unpublished=5)
    with pytest.raises(pb.InputError, match="at least 0"):
        pb.fit(catheters, unpublished=-1)


@pytest.mark.parametrize(("data", "what", "expected"), metafor(["rr_bn", "rr_nn"]))
def test_risk_ratios_equal_metafors(data, what, expected):
    fit = pb.fit(load(data), measure="RR", model=what[3:], profile=False)
    assert {name: getattr(fit, name) for name in expected} == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("model", ["bn", "nn"])
@pytest.mark.parametrize("scale", [1, 60])
def test_each_t_is_on_its_own_log_risk_ratio(model, scale):
    counts = {"y1": [0, 9, 20], "n1": [40, 12, 20], "y0": [5, 25, 30], "n0": [45, 60, 50]}
    data = {name: scale * np.array(x) for name, x in counts.items()}
    point = {"theta": 0.1, "tau": 1.0, "beta": -1.2, "p": 0.6}
    expected = brute_force.log_likelihood(data | {"ratio": [True] * 3}, model, **point)
    assert pb.log_likelihood(data, measure="RR", model=model, **point) == pytest.approx(
        expected, abs=1e-6
    )


def test_the_risk_ratio_names_what_it_cannot_do(catheters):
    with pytest.raises(pb.InputError, match="Use hn, bn, sn, hsn or nn"):
        pb.fit(catheters, measure="RR", model="pn")
    with pytest.raises(pb.InputError, match="two arms"):
        pb.fit(load("vasospasm"), measure="RR")
    with pytest.raises(pb.InputError, match="differ in measure"):
        pb.compare(pb.fit(catheters), pb.fit(catheters, measure="RR"))
    with pytest.warns(pb.AnalysisWarning, match="assumes rare events"):
        pb.fit(load("nausea"), measure="RR", model="bn")


def test_the_simulator_publishes_by_a_step_rule_that_a_fit_recovers():
    design = pb.Design(
        kind="odds_ratio", theta=-0.4, tau=0.3, studies=1500, p=0.4, beta=-1, rule="step"
    )
    drawn = pb.simulate_studies(design, seed=1)
    assert stats.binomtest(len(drawn.published), 1500, 0.4).pvalue > 0.001
    fit = pb.fit(drawn.published, rule="step", p=0.4, level=0.999, profile=False)
    assert fit.lower < -0.4 < fit.upper
    assert fit.omega == pytest.approx(drawn.omega, abs=0.03)
    assert pb.fit(drawn.published, level=0.999, profile=False).upper < -0.4
