"""The posterior without sampling."""

import arviz as az
import numpy as np
import pytest

import glmm_pb as pb
from glmm_pb.support.files import groups_of
from tests import brute_force
from tests.helpers import SIX, load, reference

NAMES = ["posterior_median", "posterior_lower", "posterior_upper"]


@pytest.mark.parametrize("name", ["catheters", "nausea"])
def test_the_reference_posteriors(name):
    rows = reference("posteriors").query("data == @name")
    table = pb.sensitivity(load(name), p=rows["p"], bayes=True, profile=False).table
    assert table[NAMES].to_numpy() == pytest.approx(
        rows[["theta", "lower", "upper"]].to_numpy(), abs=0.005
    )
    alone = pb.fit(load(name), p=0.4, bayes=True, profile=False).table
    assert alone[NAMES].iloc[0].tolist() == pytest.approx(table[NAMES].iloc[2].tolist(), abs=1e-6)


@pytest.mark.parametrize(
    ("rule", "side", "p"), [("step", -1, 0.5), ("step", -1, 0.1), ("two_sided", 0, 0.2)]
)
def test_a_posterior_cut_by_the_edge_equals_a_dense_grid(rule, side, p):
    data = {"y1": [2, 5, 3, 8], "n1": [200] * 4, "y0": [20, 25, 18, 30], "n0": [200] * 4}
    fit = pb.fit(data, model="nn", rule=rule, p=p, bayes=True, profile=False)
    thetas = np.linspace(-2.5, 3.5, 2401)
    mass = brute_force.step_posterior(data, side, p, thetas).cumsum()
    expected = np.interp([0.5, 0.025, 0.975], mass, thetas + 0.00125)
    assert [getattr(fit, name) for name in NAMES] == pytest.approx(expected, abs=0.01)
    assert fit.prob_other_side == pytest.approx(1 - np.interp(0, thetas + 0.00125, mass), abs=0.005)
    assert "posterior_inexact" not in fit.flags


def test_it_exists_where_the_maximum_does_not_and_for_either_direction():
    data = {"y1": [0] * 4, "n1": [50] * 4, "y0": [3, 2, 5, 1], "n0": [50] * 4}
    fit = pb.fit(data, p=0.7, bayes=True, profile=False)
    assert fit.theta == -np.inf
    assert -9 < fit.posterior_lower < fit.posterior_median < fit.posterior_upper < 0
    either = pb.fit(load("mirror"), p=0.7, bayes=True, direction="either", profile=False)
    assert (
        either.posterior_median,
        either.posterior_lower + either.posterior_upper,
    ) == pytest.approx((0, 0), abs=2e-3)


def test_a_narrow_posterior_is_found():
    design = pb.Design(kind="odds_ratio", theta=-1, tau=0.4, studies=600)
    fit = pb.fit(pb.simulate_studies(design, seed=1).all, model="nn", bayes=True)
    # With so many studies the prior hardly matters.
    assert [getattr(fit, name) for name in NAMES] == pytest.approx(
        [fit.theta, fit.profile_lower, fit.profile_upper], abs=2e-3
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Do not trust the run")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {"model": model}) for name, model in SIX),
        ("catheters", {"rule": "step"}),
        ("catheters", {"rule": "two_sided", "measure": "RR"}),
    ],
    ids=str,
)
def test_it_equals_nuts(name, options, tmp_path):
    data = load(name).table.head(6)
    fit = pb.fit(data, p=0.7, bayes=True, profile=False, **options)
    posterior = pb.sample(data, p=0.7, chains=2, cores=1, tune=400, seed=1, **options)
    theta = groups_of(posterior.idata)["posterior"][["theta"]]
    for column, share in zip(NAMES, (0.5, 0.025, 0.975), strict=True):
        error = float(az.mcse(theta, method="quantile", prob=share)["theta"])
        assert getattr(fit, column) == pytest.approx(
            float(theta["theta"].quantile(share)), abs=4 * error
        )
    posterior.save(tmp_path / "a.nc")
    assert repr(pb.load_posterior(tmp_path / "a.nc")) == repr(posterior)
    assert posterior.idata["log_likelihood"]["y"].shape == (2, 1000, 6)
