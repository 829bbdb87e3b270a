"""The averaged answer, against a dense grid, its own PyMC model and symmetry."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import glmm_pb as pb
from glmm_pb import ways
from glmm_pb.inference.average import integrator
from glmm_pb.inference.average.likelihood import gains
from glmm_pb.inference.evaluation import evaluate
from glmm_pb.inference.layout import points_of
from glmm_pb.problem.bias.ensembles import mixture_of
from glmm_pb.problem.families import empirical
from glmm_pb.problem.options import Options
from glmm_pb.problem.pose import pose
from glmm_pb.support.files import groups_of
from tests.helpers import SIX, load, reference

CASES = reference("averages").groupby(["data", "exempt_from"], dropna=False)


@pytest.fixture(scope="module")
def answer(catheters):
    return pb.adjust(catheters)


def numbers(result):
    return np.array([result.theta, result.lower, result.upper])


@pytest.mark.parametrize("rows", [x for _, x in CASES], ids=[str(key) for key, _ in CASES])
def test_the_ensemble_of_selection_alone_equals_a_dense_grid(rows):
    first = rows.iloc[0]
    size = None if pd.isna(first.exempt_from) else first.exempt_from
    found = pb.adjust(
        load(first.data), p=rows.p[1:], direction="negative", exempt_from=size, ensemble="selection"
    )
    assert found.bayes_factor == pytest.approx(first.bayes_factor, rel=0.01)
    for ours, theirs in zip([found, *found.table.itertuples()], rows.itertuples(), strict=True):
        assert numbers(ours) == pytest.approx(numbers(theirs), abs=0.005)
        assert 1 - ours.prob_other_side == pytest.approx(theirs.prob_below, abs=0.002)


@pytest.mark.parametrize("name", reference("normal_answers")["data"].unique())
def test_the_normal_ensemble_equals_a_dense_grid(name):
    rows = reference("normal_answers").set_index(["data", "way"]).loc[name]
    found = pb.adjust(load(name), ensemble="normal")
    whole = rows.loc["all"]
    assert numbers(found) == pytest.approx(numbers(whole), abs=0.005)
    assert found.bayes_factor == pytest.approx(whole.bayes_factor, rel=0.01)
    limits = found.prediction_lower, found.prediction_upper
    assert limits == pytest.approx([whole.prediction_lower, whole.prediction_upper], abs=0.03)
    for story, row in zip(found.by_account, rows[1:].itertuples(), strict=True):
        assert story.estimate.numbers == pytest.approx(numbers(row), abs=0.005)
        assert story.probability == pytest.approx(row.probability, abs=0.003)


@pytest.mark.parametrize(
    ("name", "options", "times"),
    [
        *((name, {"model": model}, 1) for name, model in SIX),
        ("duchenne", {}, 1),
        ("magnesium", {"exempt_from": 2000}, 1),
        ("magnesium", {"measure": "RR"}, 1),
        ("nausea", {"measure": "RR"}, 1),
        ("nausea", {"measure": "RR"}, 100),
        ("catheters", {}, 1000),
    ],
)
def test_the_table_gives_each_rules_own_likelihood(name, options, times):
    table = load(name).table
    table.iloc[:, 1:] *= times
    problem = pose(table, Options(**options), quiet=True)
    fit = pb.fit(table, profile=False, **options)
    mixture = mixture_of(problem.but(ensemble="selection")).with_sides(fit.direction, 0.5)
    selecting = mixture.components[1:]
    theta = fit.theta + fit.se_theta * np.array([0, 1.0, -1.0])
    tau = np.array([1.0, 1.3, 0.8]) * max(fit.tau, 0.3 * fit.se_theta)
    slopes, shares = np.array([0.05, 0.5, 2.0]), np.array([0.95, 0.6, 0.2])
    plain = evaluate(problem, points_of(theta=theta, tau=tau)).value
    found = gains(mixture, selecting, theta, tau, slopes, [shares] * len(selecting))
    for (way, side, _), gain in zip(selecting, found, strict=True):
        for (k, j), _ in np.ndenumerate(gain[0]):
            shape = side * (slopes[k] if way.slope else 1)
            points = points_of(theta=theta, tau=tau, shape=shape, p=shares[j])
            exact = evaluate(problem.but(rule=way.name), points).value - plain
            # Compared as likelihoods, so that a point with no weight may be rough.
            assert np.exp(gain[:, k, j]) == pytest.approx(np.exp(exact), rel=0.06, abs=0.01)


def test_the_mixtures_density_is_that_of_its_parts(catheters):
    model = pb.adjust(catheters, ensemble="selection").build_model()
    assert "p_constraint" in [x.name for x in model.potentials]
    logp = model.compile_logp(jacobian=False, mode="FAST_COMPILE")
    # At the second point no omega exists.
    for theta, tau, beta, p in [(-1.1, 0.6, -0.7, 0.6), (-2.5, 0.3, -1.5, 0.05)]:
        at = {"theta": theta, "tau": tau, "direction": "negative"}
        parts = [
            pb.log_likelihood(catheters, **at),
            pb.log_likelihood(catheters, **at, p=p, beta=beta),
            *(pb.log_likelihood(catheters, **at, p=p, rule=x) for x in ("step", "two_sided")),
        ]
        prior = stats.norm.logpdf(theta, 0, 2.82) + stats.halfnorm.logpdf(tau, 0, 0.5)
        prior += stats.halfnorm.logpdf(-beta) + stats.beta.logpdf(p, 3, 2)
        point = {"theta": theta, "tau_log__": np.log(tau), "beta_size_log__": np.log(-beta)}
        expected = prior + special.logsumexp(parts, b=[1 / 2, 1 / 4, 1 / 8, 1 / 8])
        assert logp(point | {"p_logodds__": special.logit(p)}) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", ["catheters", "streptokinase"])
def test_the_table_gives_the_default_models_density(name):
    """One has a trial with no events, and the other trials that appear anyway."""
    own = ways.Custom(lambda t, level, s0: pm.math.sigmoid(level + t - s0))
    ensemble = dict.fromkeys(
        [ways.NoBias(), ways.Probit(), ways.TwoSided(), ways.Step([0.025, 0.5]), own], 1
    )
    found = pb.adjust(load(name), ensemble=ensemble, direction="negative")
    model = found.build_model()
    (chances,) = model.replace_rvs_by_values([model["way_probability"]])
    point = {
        "theta": found.theta,
        "tau_log__": np.log(0.3),
        "beta_size_log__": 0.0,
        "p_logodds__": 0.0,
    }
    exact = model.compile_fn(chances, mode="FAST_COMPILE")(point)
    mixture = found.mixture
    at = np.array([[found.theta], [0.3], [1.0]])
    tabled = gains(mixture, mixture.components[1:], *at, [np.array([0.5])] * 4)
    assert np.ravel(tabled) == pytest.approx(np.log(exact[1:] / exact[0]), abs=0.02)


@pytest.mark.parametrize("options", [{}, {"measure": "RR"}, {"direction": "either"}])
def test_swapping_the_arms_mirrors_it(catheters, options):
    swapped = catheters.table.rename(columns={"y1": "y0", "n1": "n0", "y0": "y1", "n0": "n1"})
    one, other = (pb.adjust(data, p=0.5, **options) for data in (catheters, swapped))
    assert numbers(one) == pytest.approx(-numbers(other)[[0, 2, 1]], abs=2e-3)
    skews = {"left_skewed": "right_skewed", "right_skewed": "left_skewed"}
    mirrored = {skews.get(name, name): x for name, x in other.weights.items()}
    assert one.weights == pytest.approx(mirrored, abs=2e-3)


def test_the_rows_asked_for_leave_the_headline_alone(answer, curve, catheters):
    other = pb.adjust(catheters, unpublished=[18, 1000])
    assert numbers(other) == pytest.approx(numbers(answer), abs=1e-12)
    assert other.table["theta"][0] == pytest.approx(answer.table["theta"][5], abs=1e-12)
    assert curve.adjusted() is curve.adjusted()
    assert curve.adjusted().table.equals(answer.table)
    assert pickle.loads(pickle.dumps(answer)).weights == answer.weights


@pytest.mark.parametrize("common", [False, True])
def test_the_row_at_one_is_the_posterior_without_selection(catheters, common):
    fit = pb.fit(catheters, bayes=True, common=common)
    row = pb.adjust(catheters, p=1, common=common, ensemble="selection").table.iloc[0]
    expected = fit.posterior_median, fit.posterior_lower, fit.posterior_upper
    assert numbers(row) == pytest.approx(expected, abs=0.004)


@pytest.mark.parametrize(
    ("priors", "theta", "tau"),
    [
        ("cochrane", stats.t(4, 0, 0.58), stats.invgamma(1.77, scale=0.55)),
        ({"theta": (pm.Normal, 3, 0.05)}, stats.norm(3, 0.05), stats.halfnorm(0, 0.5)),
        ({"tau": (pm.Uniform, 1.5, 2)}, stats.norm(0, 2.82), stats.uniform(1.5, 0.5)),
        ({"theta": (pm.Uniform, -0.9, 4)}, stats.uniform(-0.9, 4.9), stats.halfnorm(0, 0.5)),
    ],
)
def test_other_priors_equal_a_plain_sum(catheters, priors, theta, tau):
    if priors != "cochrane":
        priors = {name: kind.dist(*values) for name, (kind, *values) in priors.items()}
    found = pb.adjust(catheters, p=1, model="nn", priors=priors, ensemble="selection")
    estimate, se = empirical(catheters)
    x, t = np.arange(-3, 4, 0.002) + 0.001, np.arange(0, 6, 0.02)[:, None] + 0.01
    logs = sum(stats.norm.logpdf(y, x, np.hypot(s, t)) for y, s in zip(estimate, se, strict=True))
    mass = np.exp(logs + theta.logpdf(x) + tau.logpdf(t)).sum(axis=0)
    expected = np.interp([0.5, 0.025, 0.975], np.cumsum(mass) / mass.sum(), x + 0.001)
    assert numbers(found.table.iloc[0]) == pytest.approx(expected, abs=0.004)


def test_a_huge_effect_widens_the_grid_and_one_that_cannot_be_held_is_flagged(monkeypatch):
    data = {"y1": [1, 0, 2], "n1": [9000] * 3, "y0": [4000, 3900, 4100], "n0": [9000] * 3}
    found = pb.adjust(data, p=1, ensemble="selection")
    assert found.flags == ()
    assert found.table["theta"][0] == pytest.approx(
        pb.fit(data, bayes=True).posterior_median, abs=0.01
    )
    # No two resolutions agree this closely.
    monkeypatch.setattr(integrator, "_AGREEMENT", 1e-12)
    monkeypatch.setattr(integrator, "_FINEST", 1.0)
    with pytest.warns(pb.AnalysisWarning, match="did not settle"):
        assert "do not report" in repr(pb.adjust(data, p=1))


def test_its_draws_follow_it(answer):
    draws = groups_of(answer.to_idata(draws=40_000, seed=1))["posterior"]
    assert np.quantile(draws["theta"], [0.5, 0.025, 0.975]) == pytest.approx(
        numbers(answer), abs=0.03
    )
    shares = np.bincount(draws["rule"].values.ravel()) / 40_000
    assert shares == pytest.approx(list(answer.weights.values()), abs=0.01)
    assert bool(((draws["p"] == 1) == ~draws["rule"].isin([1, 2, 3])).all())
    assert bool(((draws["beta"] != 0) == (draws["rule"] == 1)).all())
    assert np.quantile(draws["tau"], [0.5, 0.975]) == pytest.approx(
        [answer.tau, answer.tau_upper], abs=0.015
    )


def test_what_it_cannot_take_is_refused_by_name(catheters):
    assert not {"step", "two_sided"} & pb.adjust(load("vasospasm"), p=1).weights.keys()
    with pytest.raises(pb.InputError, match="not for the rate ratio"):
        pb.adjust(load("catheter_days"), priors="cochrane")
    with pytest.raises(pb.InputError, match="proper priors"):
        pb.adjust(catheters, priors="flat")
    with pytest.raises(pb.InputError, match="selection"):
        pb.adjust(catheters, selection="approximate")
