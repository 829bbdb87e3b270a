"""The risk ratio under the hypergeometric distribution, whose count is certain past an edge."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import glmm_pb as pb
from benchmarks.validation.real_designs import CUTOFF, deviance
from glmm_pb.kernels.design import PROBIT
from glmm_pb.kernels.observed import log_marginal, log_probit_marginal
from glmm_pb.kernels.rules import by_size
from glmm_pb.kernels.table import tabulate
from tests import brute_force
from tests.helpers import REFERENCE

LINKED = {"measure": "RR", "model": "hn"}
pytestmark = pytest.mark.filterwarnings("ignore:A count model of the risk ratio")


def random_trial(seed):
    rng = np.random.default_rng(seed)
    n1, n0 = np.maximum((10 ** rng.uniform(0.5, 3.4) * rng.uniform(0.5, 1.5, 2)).astype(int), 2)
    risk = rng.choice([0.03, 0.2, 0.5, 0.8, 0.97])
    theta = rng.normal(0, 0.2)
    tau = rng.choice([0.004, 0.03, 0.1, 0.3, 1.0])
    treated = min(risk * np.exp(rng.normal(theta, tau)), 1)
    study = {"y1": rng.binomial(n1, treated), "n1": n1, "y0": rng.binomial(n0, risk), "n0": n0}
    design, y = pb.ops.prepare({name: [x, x] for name, x in study.items()}, **LINKED)
    return study | {"ratio": True}, design[:1], y[0], theta, tau


def slopes_of(function, point, step):
    moves = step * np.eye(len(point))
    return [(function(point + x)[0] - function(point - x)[0]) / (2 * step) for x in moves]


@pytest.mark.parametrize("seed", range(40))
def test_the_distribution_and_its_slopes_equal_brute_force_at_any_risk(seed):
    study, design, y, theta, tau = random_trial(seed)
    t, f, _, log_f = brute_force.outcomes(study, "hn", theta, tau, 0.0)

    def observed(x):
        return log_marginal(design, np.array([[[y, *x]]]))[0, 0]

    def selected(x):
        table = tabulate(design, np.array([[x]]))
        return by_size(design, *table, np.array([[[*x, 0.3, -0.8]]]), PROBIT, 0)[0, 0, :3]

    point = np.array([theta, tau])
    for function, exact in ((observed, log_f), (selected, special.ndtr(0.3 - 0.8 * t) @ f)):
        value, *slopes = function(point)
        assert value == pytest.approx(exact, abs=2e-5, rel=2e-5)
        assert slopes == pytest.approx(slopes_of(function, point, 1e-3 * tau), rel=2e-3, abs=2e-3)


@pytest.mark.parametrize("seed", range(12))
def test_the_copas_heckman_integral_crosses_the_edge(seed):
    study, design, y, theta, tau = random_trial(seed)
    j, pmf = brute_force.distribution(study, "hn", 0)

    def integrand(z):
        return pmf(theta + tau * z)[j == y][0] * special.ndtr(0.4 + z) * stats.norm.pdf(z)

    edges = [np.clip((eta - theta) / tau, -9, 9) for eta in brute_force.kinks(study, "hn")]
    exact = integrate.quad(integrand, -9, 9, points=[*edges, *range(-8, 9)], limit=400)[0]

    def found(point):
        return log_probit_marginal(design, np.array([[[y, *point]]]))[0, 0]

    point = np.array([theta, tau, 0.4, 1.0])
    value, *slopes = found(point)
    assert value == pytest.approx(np.log(exact), abs=2e-5)
    assert slopes == pytest.approx(slopes_of(found, point, 1e-3 * tau), rel=2e-3, abs=2e-3)


def test_swapping_the_arms_inverts_it_even_where_a_whole_arm_has_events():
    arms = {"y1": [48, 30, 60, 76], "n1": [50, 30, 60, 80], "y0": [40, 25, 60, 63]}
    arms["n0"] = arms["n1"]
    swapped = dict(zip(("y0", "n0", "y1", "n1"), arms.values(), strict=True))
    for p in (1, 0.6):
        one, other = (pb.fit(data, **LINKED, p=p) for data in (arms, swapped))
        assert (one.model, "not_converged" in one.flags) == ("hn", False)
        assert (one.theta, one.profile_lower) == pytest.approx(
            (-other.theta, -other.profile_upper), abs=1e-4
        )


def test_a_trial_in_which_everyone_had_an_event_is_named_and_the_rest_match_the_normal_model():
    path = REFERENCE / "cases" / "rr_common.csv"
    text = repr(pb.sensitivity(path, **LINKED, p=1))
    assert "Every subject had an event in Trial E" in text
    assert "Trial E holds" not in text
    assert pb.fit(path, measure="RR").effect == pytest.approx(1.14, abs=0.01)
    rest = pb.read_studies(path, exclude="Trial E")
    ours, normal = (pb.fit(rest, measure="RR", model=model) for model in ("hn", "nn"))
    assert ours.theta == pytest.approx(normal.theta, abs=0.01)


def test_under_selection_the_cut_off_grows_with_the_risk_whichever_arm_is_treated():
    table = pb.read_studies(REFERENCE / "cases" / "rr_common.csv", exclude="Trial E").table
    risk = np.mean((table["y1"] + table["y0"]) / (table["n1"] + table["n0"]))
    fit = pb.fit(table, **LINKED, p=0.6)
    assert deviance(fit, fit.profile_lower) == pytest.approx(CUTOFF * (1 + risk), abs=1e-3)
    swapped = table.rename(columns={"y1": "y0", "n1": "n0", "y0": "y1", "n0": "n1"})
    mirror = pb.fit(swapped, **LINKED, p=0.6)
    assert -mirror.profile_upper == pytest.approx(fit.profile_lower, abs=1e-4)
