"""Hu, Zhou and Hattori (2024), metafor, and the reference fits."""

import numpy as np
import pytest

import glmm_pb as pb
from tests.helpers import load, metafor, reference

# The paper prints 1.20 for a limit that its own estimate and lower limit put at 2.00. Its hn
# limits at p = 0.1, (-4.34, 4.94), come from differencing an integral of tolerance 1e-4.
MISPRINTS = {
    ("bn", 0.4): {"upper": 2.00},
    ("hn", 0.1): {"lower": -4.43, "upper": 5.04},
}
# fits.csv has a lower mode on these rows; test_search.py confirms ours by brute force.
BETTERED = {("catheters", "bn", 0.5, "positive"), ("catheters", "hn", 0.6, "positive")}


@pytest.mark.parametrize("model", ["hn", "bn", "nn"])
def test_the_papers_catheter_table(catheters, model):
    rows = reference("paper_catheters").query("model == @model").to_dict("records")
    fits = pb.sensitivity(catheters, model=model, profile=False)
    assert len(rows) == 10
    for row, fit in zip(rows, fits, strict=True):
        row |= MISPRINTS.get((model, row["p"]), {})
        assert fit.p == row["p"]
        assert fit.unpublished == pytest.approx(row["unpublished"], abs=0.5)
        assert fit.theta == pytest.approx(row["theta"], abs=0.011)
        assert (fit.lower, fit.upper) == pytest.approx((row["lower"], row["upper"]), abs=0.03)


@pytest.mark.parametrize(
    ("data", "model", "direction", "rows"),
    [(*key, rows) for key, rows in reference("fits").groupby(["data", "model", "direction"])],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_the_reference_fits(data, model, direction, rows):
    curve = pb.sensitivity(load(data), model=model, direction=direction, p=rows["p"], profile=False)
    for row, fit in zip(rows.itertuples(), curve, strict=True):
        assert "not_converged" not in fit.flags
        if (data, model, row.p, direction) in BETTERED:
            assert fit.loglik > row.loglik + 1e-3
            continue
        assert fit.loglik == pytest.approx(row.loglik, abs=1e-4)
        assert fit.theta == pytest.approx(row.theta, abs=2e-3)
        if not np.isnan(row.se_theta):
            assert fit.se_theta == pytest.approx(row.se_theta, rel=0.01)


@pytest.mark.parametrize(("data", "model", "expected"), metafor(["hn", "bn", "pn", "nn"]))
def test_unadjusted_fits_equal_metafors(data, model, expected):
    fit = pb.fit(load(data), model=model, profile=False)
    # metafor's optimisers stop at about this precision, and it differences for the Hessian.
    assert {name: getattr(fit, name) for name in expected} == pytest.approx(expected, abs=2e-4)


def test_profile_intervals_for_the_catheters(curve):
    expected = {
        1: (-2.217, -0.706),
        0.9: (-2.184, -0.491),
        0.7: (-2.141, -0.009),
        0.5: (-2.12, 0.825),
    }
    found = {fit.p: (fit.profile_lower, fit.profile_upper) for fit in curve}
    for p, limits in expected.items():
        assert found[p] == pytest.approx(limits, abs=0.005)


def test_duchenne_has_millions_of_subjects():
    fit = pb.fit(load("duchenne"))
    assert (fit.theta, fit.se_theta) == pytest.approx((-8.41107, 0.03882), abs=2e-5)


def test_a_free_search_takes_the_other_branch(catheters):
    fit = pb.fit(catheters, model="nn", p=0.5, direction="either")
    assert fit.theta == pytest.approx(-1.95, abs=0.005)
    assert fit.beta > 0
    assert fit.profile_lower < -1.95 < -0.54 < fit.profile_upper
