"""True effects that are not normal, and estimates whose measure is stated."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import glmm_pb as pb
from glmm_pb import ops, ways
from glmm_pb.inference.draws.draws import Draws, log_likelihood_at
from glmm_pb.support.files import groups_of
from tests import brute_force
from tests.helpers import REFERENCE, load, reference

QUICK = {"mode": "FAST_COMPILE"}
THREE = [0.5, 0.3, 0.2], [0.0, 2.0, -1.0], [1.0, 0.5, 3.0]
RIGHT = [0.8, 0.2], [0.0, 3.0], [1.0, 2.0]
TABLES = {"y1": [1, 0, 7, 3], "n1": [20, 25, 60, 30], "y0": [4, 3, 5, 9], "n0": [21, 24, 58, 31]}
KINDS = [
    (TABLES, "hn"),
    (TABLES | {"n1": [200, 250, 600, 300], "n0": [210, 240, 580, 310]}, "bn"),
    ({"y": [1, 0, 7], "n": [20, 25, 30]}, "bn"),
    ({"y": [1, 0, 4], "t": [2.0, 2.5, 3.0]}, "pn"),
    ({"y1": [1, 0, 7], "t1": [20, 25, 60], "y0": [4, 3, 5], "t0": [21, 24, 58]}, "bn"),
]


def shaped(shape):
    return pb.RandomEffects(weights=shape[0], means=shape[1], sds=shape[2])


@pytest.mark.parametrize(("data", "model"), KINDS)
@pytest.mark.parametrize(
    ("options", "rule"),
    [
        ({"beta": -0.8}, {"beta": -0.8}),
        ({"rule": "step", "direction": "negative"}, {"side": -1}),
        ({"rule": "two_sided"}, {"side": 0}),
    ],
)
def test_the_likelihood_equals_brute_force(data, model, options, rule):
    count = len(brute_force.rows(data))
    at = {"theta": -0.3, "tau": 0.4, "p": 0.8}
    expected = brute_force.general_log_likelihood(
        data, model, **at, shape=THREE, weights=np.ones(count), **rule
    )
    found = pb.log_likelihood(data, **at, model=model, random_effects=shaped(THREE), **options)
    assert found == pytest.approx(expected, abs=1e-6)


def test_heavy_tails_give_the_reference(catheters):
    design, y = ops.prepare(catheters)
    heavy = {"random_effects": "heavy_tailed"}
    alpha = ops.solve_alpha(design, -1.0, 0.6, -1.0, 0.7, **heavy)
    total = pm.logp(ops.Published.dist(design, -1.0, 0.6, alpha, -1.0, **heavy), y).sum()
    found = pytensor.function([], [alpha, total], **QUICK)()
    assert found == pytest.approx([-0.097481, -26.177209], abs=1e-6)


@pytest.mark.parametrize("rule", ["probit", "step"])
def test_the_mixtures_numbers_have_gradients_and_curvature(rule):
    design, y = ops.prepare(TABLES)
    x = pt.vector(shape=(5,), dtype="float64")
    effects = pb.RandomEffects(weights=[x[2], 1 - x[2]], means=[0, x[3]], sds=[1, x[4]])
    given = {"random_effects": effects}
    if rule == "probit":
        selection = {"alpha": ops.solve_alpha(design, x[0], x[1], -0.8, 0.6, **given), "beta": -0.8}
    else:
        selection = {
            "omega": ops.solve_omega(design, x[0], x[1], 0.6, side=-1, **given),
            "side": -1,
        }
    total = pm.logp(ops.Published.dist(design, x[0], x[1], **selection, **given), y).sum()
    gradient = pytensor.grad(total, x)
    first = pytensor.function([x], [total, gradient], **QUICK)
    second = pytensor.function([x], pytensor.grad(gradient[2], x), **QUICK)
    point = np.array([-0.3, 0.5, 0.7, 1.5, 2.0])
    ends = [(first(point + step), first(point - step)) for step in 1e-4 * np.eye(5)]
    assert first(point)[1] == pytest.approx([(a[0] - b[0]) / 2e-4 for a, b in ends], abs=1e-5)
    assert second(point) == pytest.approx([(a[1][2] - b[1][2]) / 2e-4 for a, b in ends], abs=1e-3)


def test_draws_have_the_mixtures_distribution():
    design, _ = ops.prepare({"estimate": [0.0, 0.0], "se": [1e-3, 1e-3]})
    published = ops.Published.dist(design, 1.0, 2.0, random_effects="right_skewed", size=(2000, 2))
    z = (pm.draw(published, random_seed=1, **QUICK).ravel() - 1) / 2
    raw = 0.6 + z * np.sqrt(0.8 * 1.36 + 0.2 * (4 + 2.4**2))
    uniform = 0.8 * special.ndtr(raw) + 0.2 * special.ndtr((raw - 3) / 2)
    assert stats.kstest(uniform, "uniform").pvalue > 0.01


def test_a_fit_is_the_highest_point_and_mirrors_with_the_arms(catheters):
    found = pb.fit(catheters, p=0.7, random_effects="right_skewed")
    given = {"p": 0.7, "random_effects": "right_skewed"}
    for theta in (-1.5, -1.0, -0.5, 0.0):
        for tau, beta in ((0.2, -0.5), (0.8, -0.5), (0.8, -3.0), (1.5, -1.0)):
            other = pb.log_likelihood(catheters, theta=theta, tau=tau, beta=beta, **given)
            assert other <= found.loglik
    swapped = catheters.table.rename(columns={"y1": "y0", "y0": "y1", "n1": "n0", "n0": "n1"})
    mirror = pb.fit(swapped, p=0.7, random_effects="left_skewed")
    limits = [-mirror.theta, -mirror.profile_upper, -mirror.profile_lower]
    assert limits == pytest.approx(found.leading, abs=1e-3)
    assert "right-skewed" in repr(found)


@pytest.mark.parametrize(
    "row", list(reference("default_answers").itertuples()), ids=lambda x: x.data
)
def test_the_default_ensemble_gives_the_reference(row):
    found = pb.adjust(load(row.data))
    assert found.theta == pytest.approx(row.theta, abs=0.01)
    assert [found.lower, found.upper] == pytest.approx([row.lower, row.upper], abs=0.03)
    assert found.bayes_factor == pytest.approx(row.bayes_factor, rel=0.1)
    for name in ("none", "heavy_tailed", "left_skewed", "right_skewed"):
        assert found.weights[name] == pytest.approx(getattr(row, name), abs=0.02)


def test_skew_is_not_read_as_bias_and_a_model_that_does_is_seen_to_fail(tmp_path):
    studies = load("skewed")
    normal = pb.adjust(studies, ensemble="normal")
    assert normal.theta == pytest.approx(-0.32, abs=0.01)
    assert normal.bayes_factor > 1000
    assert "fails the check" in repr(normal)
    answer = pb.adjust(studies)
    assert answer.lower < 0.3 < answer.upper
    assert "fails the check" not in repr(answer)
    assert answer.prediction_upper - answer.theta > 1.5 * (answer.theta - answer.prediction_lower)
    normal.save(tmp_path / "a.nc")
    assert repr(pb.load_answer(tmp_path / "a.nc")) == repr(normal)


def test_study_effects_and_the_prediction_equal_a_dense_sum():
    y = np.array([0.1, -0.2, 0.3, 2.5, 0.0, 0.4])
    se = np.array([0.3, 0.2, 0.4, 0.6, 0.25, 0.3])
    data = {"odds ratio": np.exp(y), "se of log": se}
    answer = pb.adjust(data, ensemble={ways.NonNormal("right_skewed"): 1})
    theta = np.linspace(-2, 3, 126)[:, None, None]
    tau = np.linspace(0.01, 2.5, 63)[:, None]
    eta = np.linspace(-8, 10, 1801)
    spread = np.sqrt(3.04)
    parts = [
        (w, theta + tau * (m - 0.6) / spread, tau * s / spread)
        for w, m, s in zip(*RIGHT, strict=True)
    ]
    each = sum(w * stats.norm.pdf(y, mean, np.hypot(sd, se)) for w, mean, sd in parts)
    mass = stats.t.pdf(theta, 4) * stats.norm.pdf(tau, 0, 0.5) * each.prod(axis=-1, keepdims=True)
    true = sum(w * stats.norm.pdf(eta, mean, sd) for w, mean, sd in parts)

    def limits(density):
        return np.interp([0.025, 0.975], (density.cumsum() - density / 2) / density.sum(), eta)

    new = limits((mass * true).sum(axis=(0, 1)))
    assert [answer.prediction_lower, answer.prediction_upper] == pytest.approx(new, abs=0.03)
    own = (mass / each[..., 3:4] * true).sum(axis=(0, 1)) * stats.norm.pdf(y[3], eta, se[3])
    found = answer.study_effects.loc[3, ["lower", "upper"]].tolist()
    assert found == pytest.approx(limits(own), abs=0.03)


@pytest.mark.parametrize("options", [{}, {"random_effects": "left_skewed"}, {"cluster": "site"}])
def test_the_tables_give_the_pymc_mixtures_density(options):
    answer = pb.adjust(TABLES | {"site": ["a", "a", "b", "c"]}, direction="negative", **options)
    mixture = answer.mixture
    count = len(mixture.components)
    point = {"theta": -0.4, "tau": 0.5, "p": 0.8, "beta": 0.7, "slope": 0.3}
    columns = {name: np.full(count, x) for name, x in point.items()}
    effects = columns.pop("theta"), columns.pop("tau")
    draws = Draws(mixture, np.arange(count), *effects, columns, np.empty((count, 0)))
    logs = log_likelihood_at(draws) + np.log([x.weight for x in mixture.components])
    model = answer.build_model()
    given = {x: point[x.name.removesuffix("_size")] for x in model.free_RVs}
    found = model["way_probability"].eval(given, **QUICK)
    assert found == pytest.approx(special.softmax(logs), abs=2e-3)


def test_one_rules_grid_agrees_with_a_dense_sum_of_the_exact_likelihood():
    options = {"p": 0.7, "rule": "step", "direction": "negative", "random_effects": "heavy_tailed"}
    data = {"estimate": [-0.9, -0.2, 0.1, -1.4, -0.5], "se": [0.5, 0.3, 0.4, 0.6, 0.2]}
    fit = pb.fit(data, bayes=True, **options)
    model = pb.build_model(data, p_tolerance=0, **options)
    density = model.compile_logp(jacobian=False, **QUICK)
    thetas = np.linspace(-1.6, 1.0, 53)
    logs = [
        [density({"theta": x, "tau_log__": np.log(tau)}) for tau in np.arange(0.04, 2, 0.08)]
        for x in thetas
    ]
    mass = np.exp(np.nan_to_num(logs, nan=-np.inf)).sum(axis=1)
    median = np.interp(0.5, (mass.cumsum() - mass / 2) / mass.sum(), thetas)
    assert fit.posterior_median == pytest.approx(median, abs=0.01)


@pytest.mark.slow
def test_nuts_agrees_with_the_grid_and_its_file_keeps_the_shape(tmp_path):
    options = {"p": 0.7, "direction": "negative", "random_effects": shaped(THREE)}
    grid = pb.fit(TABLES, bayes=True, **options)
    posterior = pb.sample(TABLES, draws=1000, chains=2, cores=1, seed=1, **options)
    theta = groups_of(posterior.idata)["posterior"]["theta"]
    limits = grid.posterior_median, grid.posterior_lower, grid.posterior_upper
    below = [float((theta < x).mean()) for x in limits]
    # Four Monte Carlo errors, at 400 effective draws.
    assert np.all(np.abs(np.subtract(below, [0.5, 0.025, 0.975])) < [0.1, 0.031, 0.031])
    posterior.save(tmp_path / "a.nc")
    assert repr(pb.load_posterior(tmp_path / "a.nc")) == repr(posterior)


def test_a_file_keeps_a_shape_of_your_own(tmp_path):
    ensemble = {ways.NonNormal(shaped(THREE)): 1, ways.Probit(): 1}
    answer = pb.adjust(TABLES, ensemble=ensemble, random_effects=shaped((*RIGHT[:2], [1, 1])))
    answer.save(tmp_path / "a.nc")
    loaded = pb.load_answer(tmp_path / "a.nc")
    assert loaded.details() == answer.details()
    assert loaded.mixture.ways == answer.mixture.ways


def test_a_file_from_before_the_shapes_keeps_its_own_ways():
    loaded = pb.load_answer(REFERENCE / "stored" / "answer_2.nc")
    assert list(loaded.weights) == [way.name for way in loaded.mixture.ways]
    assert len(loaded.weights) == 5


def test_the_simulator_draws_the_shape_and_publishes_the_share():
    settings = {"kind": "proportion", "theta": 0, "tau": 0.3, "studies": 4000, "size": (900, 900)}
    design = pb.Design(**settings, beta=0.3, random_effects="left_skewed")
    drawn = pb.simulate_studies(design, seed=1)
    logits = special.logit(drawn.all["y"] / drawn.all["n"])
    assert [logits.mean(), logits.std()] == pytest.approx([0, np.hypot(0.3, 2 / 30)], abs=0.02)
    assert stats.skew(logits) < -0.9
    assert len(drawn.published) / 4000 == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (([0.7, 0.2], [0, 1], [1, 1]), "sum to 0.9"),
        (([0.5, 0.5], [0, 1], [1, -1]), "sds must be positive"),
        (([1.5, -0.5], [0, 1], [1, 1]), "weights must be positive"),
        (([0.5, 0.5], [0], [1, 1]), "2, 1 and 2"),
        (([0.5, 0.5], [0, np.nan], [1, 1]), "means"),
        ((1, 0, 1), "for each component"),
    ],
)
def test_a_bad_shape_is_named(shape, message):
    with pytest.raises(pb.InputError, match=message):
        shaped(shape)


def test_a_shape_is_refused_where_it_means_nothing():
    for options, message in (
        ({"random_effects": "t"}, "heavy_tailed"),
        ({"random_effects": "heavy_tailed", "common": True}, "no distribution"),
        ({"random_effects": shaped(([0.5, 0.5], [0, pt.dscalar()], [1, 1]))}, "fixed numbers"),
    ):
        with pytest.raises(pb.InputError, match=message):
            pb.fit(TABLES, **options)
    with pytest.raises(pb.InputError, match="does not take random_effects"):
        pb.heckman_sensitivity(TABLES, random_effects="heavy_tailed")
    assert "heavy_tailed" not in pb.adjust(TABLES, common=True).weights


def test_estimates_of_hedges_g_get_the_answer_of_their_means(tmp_path):
    means = load("means")
    expected = pb.adjust(means, measure="SMD")
    g, se = expected.problem.scale.estimates(means)
    sized = pb.adjust({"yi": g, "vi": se**2, "n1i": means["n1"], "n2i": means["n0"]}, measure="SMD")
    assert sized.headline.numbers == pytest.approx(expected.headline.numbers, abs=1e-6)
    assert 'from its size in "n1i"' in repr(sized)
    bare = pb.adjust({"yi": g, "vi": se**2}, measure="SMD")
    assert bare.headline.numbers == pytest.approx(expected.headline.numbers, abs=0.003)
    assert "standardised mean difference" in repr(bare)
    sized.save(tmp_path / "a.nc")
    assert repr(pb.load_answer(tmp_path / "a.nc")) == repr(sized)


def test_logs_of_a_stated_ratio_get_the_answer_of_the_ratios():
    logs = np.array([-1.4, -0.9, 0.1, -0.5])
    se = np.array([0.7, 0.5, 0.3, 0.4])
    ratios = {"hazard ratio": np.exp(logs), "se of log": se}
    stated = pb.adjust({"yi": logs, "sei": se}, measure="HR")
    assert stated.effect == pytest.approx(pb.adjust(ratios).effect)
    assert "hazard ratio" in repr(stated)
    assert "Events and totals are better" in repr(pb.adjust({"yi": logs, "sei": se}, measure="OR"))
    with pytest.warns(pb.AnalysisWarning, match="all are positive"):
        pb.fit({"yi": np.exp(logs), "sei": se}, measure="RR")
    for data, measure in ((ratios, "OR"), (ratios, "SMD"), (TABLES, "HR")):
        with pytest.raises(pb.InputError, match=f"measure = '{measure}'"):
            pb.fit(data, measure=measure)
