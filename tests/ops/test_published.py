"""`Published` as a PyMC distribution, and `constrain` in a model of one's own."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import special, stats

import glmm_pb as pb
from glmm_pb import ops
from tests import brute_force

QUICK = {"mode": "FAST_COMPILE"}


@pytest.fixture(scope="module")
def prepared(catheters):
    return ops.prepare(catheters)


def test_its_log_density_is_the_papers(prepared):
    design, y = prepared
    density = pm.logp(ops.Published.dist(design, -1.0, 0.6, -0.076248, -1.0), y)
    assert density.sum().eval(**QUICK) == pytest.approx(-25.796585, abs=1e-5)


@pytest.mark.parametrize(
    ("selection", "chance"),
    [
        ({}, lambda t: 1.0),
        ({"alpha": -1.0, "beta": -1.5}, lambda t: special.ndtr(-1 - 1.5 * t)),
        ({"omega": 0.2, "side": -1}, lambda t: np.where(t < -1.959964, 1, 0.2)),
        ({"omega": 0.1, "side": 0}, lambda t: np.where(abs(t) > 1.959964, 1, 0.1)),
    ],
)
def test_its_draws_have_the_distribution_that_brute_force_gives(selection, chance):
    study = {"y1": 6, "n1": 80, "y0": 14, "n0": 90}
    design, _ = ops.prepare({name: [x, x] for name, x in study.items()})
    published = ops.Published.dist(design, -0.3, 0.9, **selection, shape=(2500, 2))
    drawn = pm.draw(published, random_seed=1, **QUICK)
    t, f, *_ = brute_force.outcomes(study, "hn", -0.3, 0.9, 0.0)
    expected = drawn.size * f * chance(t) / np.sum(f * chance(t))
    counts = np.bincount(drawn.ravel(), minlength=len(f))
    seen = expected > 5
    statistic = np.sum((counts - expected)[seen] ** 2 / expected[seen])
    assert stats.chi2.sf(statistic, seen.sum()) > 0.001


def test_it_takes_a_shape_and_draws_under_the_default_backend(prepared, catheters):
    design, y = prepared
    assert pm.draw(ops.Published.dist(design, -1, 0.5, 0, -1), 3).shape == (3, len(y))
    normal, _ = ops.prepare(catheters, model="nn")
    assert ops.Published.dist(normal, -1, 0.5).dtype == "float64"
    assert isinstance(ops.Published.dist(design, -1, 0.5).owner.op, ops.Published)


def model_with(constrain, design, y):
    with pm.Model() as model:
        theta = pm.Normal("theta")
        tau = pm.HalfNormal("tau")
        alpha = constrain(theta, tau)
        ops.Published("y", design, theta, tau, alpha, -1.0, observed=y)
    return model


@pytest.mark.parametrize("p_tolerance", [0, 0.01])
def test_any_function_gives_the_kernels_root_and_its_gradient(prepared, p_tolerance):
    design, y = prepared
    given = {"p": 0.6, "p_tolerance": p_tolerance}
    models = [
        model_with(lambda *x: ops.constrain_alpha(design, *x, -1.0, **given), design, y),
        model_with(
            lambda *x: ops.constrain(lambda a: ops.p_select(design, *x, a, -1.0), **given),
            design,
            y,
        ),
    ]
    point = {name: x - 0.7 for name, x in models[0].initial_point().items()}
    for method in ("compile_logp", "compile_dlogp"):
        exact, general = (getattr(x, method)(**QUICK)(point) for x in models)
        assert general == pytest.approx(exact, rel=1e-7)
    assert [x.name for x in models[1].potentials] == ["p_constraint"]


def test_ten_lines_give_the_heavy_tailed_reference(prepared):
    design, _ = prepared
    weights = np.array([0.9, 0.1])
    taus = 0.6 * np.array([1, 4]) / np.sqrt(2.5)

    def p_select(alpha):
        return weights @ ops.p_select(design, -1.0, taus[:, None], alpha, -1.0)

    with pm.Model():
        alpha = ops.constrain(p_select, 0.7, p_tolerance=0)
    assert alpha.eval(**QUICK) == pytest.approx(-0.097481, abs=1e-6)


def test_two_constraints_fit_in_one_model(prepared):
    design, _ = prepared
    with pm.Model() as model:
        ops.constrain(lambda a: ops.p_select(design, -1.0, 0.6, a, -1.0), 0.7, name="benefit")
        ops.constrain_alpha(design, 0.2, 0.3, 1.0, 0.5, name="harm")
        ops.constrain_level(pb.ways.Step(), design, -0.3, 0.3, 0.6, side=-1, name="cure")
    names = [x.name for x in model.potentials]
    assert names == ["benefit_p_constraint", "harm_p_constraint", "cure_p_constraint"]
    assert np.isfinite(model.compile_logp(**QUICK)(model.initial_point()))


@pytest.mark.parametrize("p_tolerance", [0, 0.01])
def test_a_share_that_no_alpha_reaches_has_no_density(p_tolerance):
    with pm.Model() as model:
        floor = pm.Uniform("floor", 0.6, 0.8)
        ops.constrain(
            lambda a: (floor + (1 - floor) * pm.math.sigmoid(a))[None], 0.5, p_tolerance=p_tolerance
        )
    assert model.compile_logp(**QUICK)(model.initial_point()) == -np.inf


@pytest.mark.parametrize(
    ("function", "p", "message"),
    [
        (np.ones(3), 0.5, "function of alpha"),
        (lambda alpha: pytensor.tensor.ones(3), 0.5, "does not depend"),
        (pm.math.sigmoid, 1.0, "outside"),
    ],
)
def test_constrain_names_what_it_cannot_use(function, p, message):
    with pm.Model(), pytest.raises(pb.InputError, match=message):
        ops.constrain(function, p)


@pytest.mark.slow
def test_sample_passes_its_sampler_on(catheters):
    posterior = pb.sample(catheters, p=0.7, nuts_sampler="nutpie", seed=1)
    assert "depth" in posterior.idata["sample_stats"]
    median = pb.fit(catheters, p=0.7, bayes=True).posterior_median
    assert float(posterior.idata["posterior"]["theta"].median()) == pytest.approx(median, abs=0.05)
