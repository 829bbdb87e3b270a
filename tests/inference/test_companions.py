import numpy as np
import pytest
from scipy import integrate, stats

import glmm_pb as pb
from tests.helpers import load, metafor, reference


@pytest.mark.parametrize(("data", "method", "expected"), metafor(["ML", "REML"]))
def test_trim_and_fill_equals_metafors(data, method, expected):
    result = pb.trim_and_fill(load(data), method=method)
    found = {name: getattr(result, name) for name in ("filled", "theta", "se_theta")}
    assert found | {"right": float(result.side == "right")} == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("data", "_", "expected"), metafor(["egger"]))
def test_eggers_test_equals_metafors(data, _, expected):
    test = pb.egger_test(load(data))
    assert {"t": test.t, "p_value": test.p_value} == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("model", ["hn", "bn"])
def test_zhou_et_al_catheter_tables(catheters, model):
    found = pb.heckman_sensitivity(catheters, model=model).table
    expected = reference("heckman_catheters").query("model == @model")
    tolerances = {"p_min": 0, "unpublished": 0.5, "lower": 0.02, "upper": 0.02}
    for name, tolerance in (tolerances | dict.fromkeys(("theta", "tau", "rho"), 0.011)).items():
        assert found[name].tolist() == pytest.approx(expected[name].tolist(), abs=tolerance)


def test_heckman_for_a_rate_has_the_likelihood_of_its_formula():
    studies = load("catheter_days_treated")
    row = pb.heckman_sensitivity(studies, p_min=0.4, p_max=0.9).table.iloc[0]
    root = np.sqrt(studies["t"])
    u = np.interp(root, [root.min(), root.max()], stats.norm.ppf([0.4, 0.9]))

    def joint(z):
        count = stats.poisson.pmf(studies["y"], studies["t"] * np.exp(row.theta + row.tau * z))
        return (
            count * stats.norm.cdf((u + row.rho * z) / np.sqrt(1 - row.rho**2)) * stats.norm.pdf(z)
        )

    terms = integrate.quad_vec(joint, -9, 9, epsrel=1e-10)[0] / stats.norm.cdf(u)
    assert row.loglik == pytest.approx(np.log(terms).sum(), abs=1e-6)


def test_heckman_flags_awkward_data():
    no_events = {"y": [0, 0, 0], "n": [10, 20, 30]}
    result = pb.heckman_sensitivity(no_events, p_min=0.5)
    assert result.table["flags"][0] == "no_finite_estimate"
    assert "nan" not in repr(result).lower()


def test_the_bound_is_reached_by_truncation_when_studies_are_alike():
    data = {"estimate": [-1.0, 0.2, 0.9, 2.0], "se": [0.5] * 4}
    table = pb.worst_case_bound(data, p=[1, 0.6]).table
    truncated = stats.truncnorm.mean(stats.norm.ppf(0.4), np.inf, scale=np.std(data["estimate"]))
    assert table["bound"].tolist() == pytest.approx([0, truncated], abs=1e-6)
    assert table["theta_highest"][1] == pytest.approx(np.mean(data["estimate"]) + truncated)


def test_the_bound_holds_for_copas_fits(catheters):
    fits = pb.sensitivity(catheters, model="nn", profile=False).table
    assert (fits["theta"] <= pb.worst_case_bound(catheters).table["theta_highest"] + 1e-9).all()


@pytest.mark.parametrize(
    ("method", "data", "options", "message"),
    [
        (pb.egger_test, {"y": [1, 2], "n": [9, 20]}, {}, "three or more"),
        (pb.egger_test, {"estimate": [1, 1, 1], "se": [1, 2, 3]}, {}, "one line"),
        (pb.trim_and_fill, {"y": [1] * 3, "n": [9] * 3}, {}, "given a side"),
        (pb.heckman_sensitivity, {"y": [1, 2], "n": [9, 9]}, {}, "differ in size"),
        (pb.heckman_sensitivity, {"y": [1, 2], "n": [9, 20]}, {"model": "nn"}, "count model"),
        (pb.heckman_sensitivity, {"y": [1, 2], "n": [9, 20]}, {"p_max": 0.5}, "p_min <= p_max"),
    ],
)
def test_what_does_not_apply_is_refused(method, data, options, message):
    with pytest.raises(pb.InputError, match=message):
        method(data, **options)
