"""`registry_fit`, against brute force and by recovery."""

import numpy as np
import pytest
from scipy import optimize, special

import glmm_pb as pb
from tests import brute_force

SIZES = [60, 120, 300, 90, 200]


def test_the_maximum_and_a_limit_equal_brute_force(catheters):
    fit = pb.registry_fit(catheters, sizes=SIZES)
    loglik = brute_force.registry_log_likelihood(
        catheters.table.drop(columns="study").to_dict("list"), SIZES
    )
    point = [fit.theta, fit.tau, fit.rho, fit.a0, fit.a1]
    assert fit.loglik == pytest.approx(loglik(*point), abs=1e-6)
    bounds = [(None, None), (0, 5), (-0.99, 0.99), (None, None), (None, None)]

    def best(*held):
        starts = ([*point[:2], rho, *point[3:]][len(held) :] for rho in (-0.7, 0.7))
        return max(
            -optimize.minimize(lambda x: -loglik(*held, *x), x, bounds=bounds[len(held) :]).fun
            for x in starts
        )

    assert best() < fit.loglik + 1e-5
    assert best(fit.profile_upper) == pytest.approx(fit.loglik - 1.920729, abs=1e-3)
    assert fit.table[["theta", "unpublished"]].iloc[0].tolist() == [fit.theta, 5]
    assert repr(fit).startswith("Adjusted for 5 registered trials that never appeared, the 18")


def test_it_recovers_an_effect_that_the_published_trials_exaggerate():
    rng = np.random.default_rng(1)
    n, z = rng.integers(40, 700, 300), rng.normal(size=300)
    y = rng.binomial(n, special.expit(-4 + 0.8 * z))
    seen = -2.6 + 0.14 * np.sqrt(n) + 0.85 * z + np.sqrt(1 - 0.85**2) * rng.normal(size=300) > 0
    data = {"y": y[seen], "n": n[seen]}
    fit = pb.registry_fit(data, sizes=n[~seen])
    assert fit.profile_lower < -4 < fit.profile_upper
    assert pb.fit(data, direction="positive").profile_lower > -4
    assert fit.a1 == pytest.approx(0.14, abs=0.04)


@pytest.mark.parametrize("sizes", [[10, 20], [5000], [20, 79]], ids=["smaller", "larger", "tied"])
def test_separation_by_size_is_flagged_and_keeps_theta(catheters, sizes):
    fit = pb.registry_fit(catheters, sizes=sizes)
    assert "separated" in fit.flags
    assert np.isnan(fit.a1)
    assert fit.profile_lower < fit.theta < fit.profile_upper
    assert fit.theta == pytest.approx(-1.353, abs=1e-3 if 79 not in sizes else 0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sizes": []}, "is empty"),
        ({"sizes": [0]}, "no trial has"),
        ({"sizes": [10.5]}, "whole number"),
        ({"sizes": [np.nan]}, "not a finite"),
        ({"sizes": "120"}, "not a finite"),
        ({"sizes": SIZES, "model": "nn"}, "count model"),
    ],
)
def test_bad_input_is_refused(catheters, options, message):
    with pytest.raises(pb.InputError, match=message):
        pb.registry_fit(catheters, **options)
