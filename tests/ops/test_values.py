"""The Ops' values, against brute force."""

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import glmm_pb as pb
from glmm_pb import ops
from glmm_pb.inference.evaluation import evaluate
from glmm_pb.problem.options import Options
from glmm_pb.problem.pose import pose
from tests import brute_force
from tests.dense_search import FAMILIES, random_studies
from tests.helpers import SIX, load, reference

pytestmark = pytest.mark.filterwarnings("ignore:Model bn assumes rare events")


def value(expression):
    return expression.eval(mode="FAST_COMPILE")


@pytest.mark.parametrize("row", list(reference("loglik").itertuples()), ids=lambda r: f"{r.Index}")
def test_reference_log_likelihood_and_alpha(row):
    studies, point = load(row.data), {"theta": row.theta, "tau": row.tau, "beta": row.beta}
    found = pb.log_likelihood(studies, model=row.model, p=row.p, **point)
    assert found == pytest.approx(row.loglik, abs=1e-6)
    if row.p < 1:
        design, _ = ops.prepare(studies, model=row.model)
        assert value(ops.solve_alpha(design, **point, p=row.p)) == pytest.approx(
            row.alpha, abs=1e-6
        )


@pytest.mark.parametrize("seed", range(12))
def test_log_likelihood_equals_scipy_quadrature_on_random_data(seed):
    rng, (kind, model) = np.random.default_rng(seed), FAMILIES[seed % 6]
    data = random_studies(kind, rng, most=4)
    theta = pb.fit(data, model=model, profile=False).theta + rng.normal(0, 0.2)
    point = theta, rng.uniform(0.1, 0.6), rng.uniform(-3, 3), rng.uniform(0.1, 0.9), rng.normal()
    expected = brute_force.log_likelihood(data, model, *point)
    options = dict(zip(("theta", "tau", "beta", "p", "null"), point, strict=True))
    assert pb.log_likelihood(data, model=model, **options) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "theta", "data"),
    [
        ("hn", -0.1, {"y1": [9500, 3], "n1": [80_000, 40], "y0": [10_400, 5], "n0": [80_000, 44]}),
        ("hn", 0.5, {"y1": [38, 9], "n1": [40, 10], "y0": [55, 10], "n0": [60, 10]}),
        ("bn", 0.2, {"y1": [5, 90], "n1": [6, 100], "y0": [20, 300], "n0": [30, 400]}),
        ("bn", -1.0, {"y": [5400, 0], "n": [20_000, 3]}),
        ("pn", -3.0, {"y": [5000, 2], "t": [1e5, 30.5]}),
    ],
    ids=["huge table", "common events", "impossible tables", "huge proportion", "huge rate"],
)
@pytest.mark.parametrize(("tau", "beta"), [(0.0, 10.0), (0.02, -0.7), (0.15, -10.0)])
def test_large_and_awkward_counts(model, theta, data, tau, beta):
    point = {"theta": theta, "tau": tau, "beta": beta, "p": 0.6, "null": theta + 0.05}
    expected = brute_force.log_likelihood(data, model, **point)
    assert pb.log_likelihood(data, model=model, **point) == pytest.approx(expected, abs=1e-6)


def test_a_billion_subjects_are_normal_on_the_logit_scale():
    data = {"y": [300_000_000, 310_000_000], "n": [10**9, 10**9]}
    point = {"theta": -0.82, "tau": 0.03, "beta": 1e-3, "p": 0.5, "null": -0.8}
    jacobian = sum(np.log(1 / y + 1 / (10**9 - y)) for y in data["y"])
    normal = pb.log_likelihood(data, model="nn", **point) + jacobian
    # nn holds each standard error fixed, where the exact one moves by about 1% with the count.
    assert pb.log_likelihood(data, **point) == pytest.approx(normal, abs=0.01)
    point["p"] = 1
    normal = pb.log_likelihood(data, model="nn", **point) + jacobian
    assert pb.log_likelihood(data, **point) == pytest.approx(normal, abs=1e-5)


def test_an_outcome_far_in_the_tail_keeps_its_relative_accuracy():
    design, y = ops.prepare({"y": [900, 0], "n": [1000, 5000]})
    expected = stats.binom.logpmf(y, [1000, 5000], special.expit(-2))
    assert value(ops.log_marginal(design, y, -2.0, 0.0)) == pytest.approx(expected, abs=1e-8)


def test_the_hypergeometric_distribution_is_right_on_both_sides_of_its_series():
    rng = np.random.default_rng(0)
    n1, n0 = (10 ** rng.uniform(2, 4.5, (2, 200))).astype(int)
    y1, y0 = rng.binomial([n1, n0], 10 ** rng.uniform(-2, 0, 200))
    theta = pt.as_tensor(rng.normal(0, 2, 200))
    found = ops.log_marginal(*ops.prepare({"y1": y1, "n1": n1, "y0": y0, "n0": n0}), theta, 0.0)
    expected = []
    for y, m, a, b, eta in zip(y1, y1 + y0, n1, n0, theta.data, strict=True):
        j = np.arange(max(0, m - b), min(m, a) + 1)
        cells = np.array([j, a - j, m - j, b - m + j])
        distribution = special.log_softmax(j * eta - special.gammaln(cells + 1).sum(axis=0))
        expected.append((distribution[y - j[0]], y - np.exp(distribution) @ j))
    log_f, score = np.transpose(expected)
    assert value(found) == pytest.approx(log_f, abs=1e-8)
    assert value(pt.grad(found.sum(), theta)) == pytest.approx(score, abs=1e-6)


def test_each_study_can_have_its_own_theta(catheters):
    design, _ = ops.prepare(catheters)
    thetas = np.linspace(-2, 1, len(catheters))
    alone = [
        value(ops.p_select(design, theta, 0.5, 0.3, -1.0))[k] for k, theta in enumerate(thetas)
    ]
    assert value(ops.p_select(design, thetas, 0.5, 0.3, -1.0)) == pytest.approx(alone, abs=1e-12)
    alpha = ops.solve_alpha(design, thetas, 0.5, -1.0, 0.4)
    assert np.mean(1 / value(ops.p_select(design, thetas, 0.5, alpha, -1.0))) == pytest.approx(2.5)


def test_the_approximation_is_the_delta_method():
    data = {"y": [3, 40], "n": [60, 500]}
    design, _ = ops.prepare(data, selection="approximate")
    point = -2.5, 0.4, 9.0, 1.1
    expected = [brute_force.approximate_p_select(study, *point) for study in brute_force.rows(data)]
    assert value(ops.p_select(design, *point)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("name", "model"), SIX[:5])
def test_the_approximation_becomes_exact_in_large_homogeneous_studies(name, model):
    table = load(name).table.drop(columns="study").head(2)
    data, theta = (table + 1) * 100_000, pb.fit(table + 1, model=model, profile=False).theta
    options = {"model": model, "null": theta + 0.001}
    exact, near = (ops.prepare(data, selection=s, **options)[0] for s in ("exact", "approximate"))
    for k in range(2):
        alpha = ops.solve_alpha(exact[[k]], theta, 0.0, 1.0, 0.6)
        assert value(ops.p_select(near[[k]], theta, 0.0, alpha, 1.0)) == pytest.approx(
            0.6, abs=1e-3
        )


def test_misuse_is_named(catheters):
    design, y = ops.prepare(catheters)
    with pytest.raises(pb.InputError, match="design matrix"):
        ops.log_marginal(y, y, 0.0, 1.0)
    with pytest.raises(pb.InputError, match="one value"):
        ops.solve_alpha(design, 0.0, 1.0, 1.0, np.full(18, 0.5))
    with pytest.raises(pb.InputError, match="both alpha and beta"):
        ops.Published.dist(design, 0.0, 1.0, 0.5)


@pytest.mark.parametrize("tau", [0.05, 0.5, 2.0])
def test_there_is_no_jump_where_one_method_hands_over_to_another(tau):
    # As the time grows, the count passes from the sum to the interpolant and through its degrees.
    times = np.geomspace(0.1, 1e6, 3000)
    design, _ = ops.prepare({"y": np.ones(3000), "t": times})
    chances = value(ops.p_select(design, 0.0, tau, 0.3, 0.02))
    assert np.abs(np.diff(chances, 6)).max() < 2e-7


@pytest.mark.parametrize("scale", [1, 30, 3000])
def test_a_point_taken_from_its_neighbour_equals_one_computed_alone(catheters, scale):
    problem = pose(catheters.table.drop(columns="study").head(5) * scale, Options())
    points = np.array([-0.8, 0.6, -0.1, 0.7]) + 4e-7 * np.array(
        [[0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0]]
    )
    together, alone = (
        evaluate(problem, points).table,
        np.vstack([evaluate(problem, x[None]).table for x in points]),
    )
    assert together == pytest.approx(alone, abs=1e-9)
    assert together[1:] - together[0] == pytest.approx(alone[1:] - alone[0], rel=2e-3, abs=1e-11)
