"""PyMC's own functions on our models."""

import os
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import glmm_pb as pb
from glmm_pb import ops
from tests.helpers import ROOT, load, run

QUICK = {"mode": "FAST_COMPILE"}
# PyMC says this of every Potential. Ours is 0 wherever the root is found.
potentials = pytest.mark.filterwarnings("ignore:The effect of Potentials")


@pytest.fixture(autouse=True)
def quick_compile():
    with pytensor.config.change_flags(**QUICK):
        yield


@pytest.fixture
def no_c_compiler():
    """A Hessian's inner loop is compiled whatever the mode, which takes far longer than it runs."""
    with pytensor.config.change_flags(cxx=""):
        yield


@pytest.mark.usefixtures("no_c_compiler")
@pytest.mark.filterwarnings("ignore:.*find_MAP:FutureWarning", "ignore:hessian will stop negating")
@pytest.mark.parametrize(("p", "rule"), [(1, "probit"), (0.7, "probit"), (0.5, "step")])
def test_find_map_and_find_hessian_give_the_fit(catheters, p, rule):
    model = pb.build_model(catheters, p=p, rule=rule, priors="flat", p_tolerance=0)
    mode, fit = pm.find_MAP(model=model, progressbar=False), pb.fit(catheters, p=p, rule=rule)
    se = np.sqrt(np.linalg.inv(pm.find_hessian(mode, model=model))[0, 0])
    assert (mode["theta"], se) == pytest.approx((fit.theta, fit.se_theta), abs=5e-4)


@pytest.mark.usefixtures("no_c_compiler")
@pytest.mark.parametrize("tau", [0.0, 0.6])
def test_second_derivatives_with_a_theta_for_each_study(tau):
    design, y = ops.prepare(load("magnesium").table.iloc[[0, 2, 6, 15]])
    x, point = pt.vector(shape=(7,)), np.array([-0.5, -0.2, -0.4, 0.1, tau, -0.7, 0.6])
    alpha = ops.solve_alpha(design, x[:4], abs(x[4]), x[5], x[6])
    cost = ops.log_marginal(design, y, x[:4], abs(x[4])) + ops.log_selection(design, y, alpha, x[5])
    cost = (cost - pt.log(ops.p_select(design, x[:4], abs(x[4]), alpha, x[5]))).sum()
    value, steps = pytensor.function([x], cost), 1e-4 * np.eye(7)[[0, 3, 5, 6, *[4] * (tau > 0)]]
    expected = [
        [
            sum(s * t * value(point + s * a + t * b) for s in (1, -1) for t in (1, -1)) / 4e-8
            for a in steps
        ]
        for b in steps
    ]
    found = pytensor.gradient.hessian(cost, x).eval({x: point})
    assert 1e8 * steps @ found @ steps.T == pytest.approx(np.array(expected), rel=1e-3, abs=1e-3)


def test_the_flat_jacobian_keeps_its_value_and_slope(catheters):
    model = pb.build_model(catheters, p=0.7, priors="flat", p_tolerance=0)
    point = {"theta": -1.0, "tau_interval__": 0.3, "beta_interval__": 1.0}
    value, slope = (
        make(jacobian=True)(point) - make(jacobian=False)(point)
        for make in (model.compile_logp, model.compile_dlogp)
    )
    share = special.expit(1.0)
    assert value == pytest.approx(0.3 + np.log(10 * share * (1 - share)))
    assert slope == pytest.approx([0, 1, 1 - 2 * share])


@pytest.mark.parametrize("rule", ["probit", "step"])
@pytest.mark.parametrize("point", [{"tau_log__": np.log(80)}, {"theta": 300.0}], ids=str)
def test_outside_the_domain_the_density_is_zero(catheters, rule, point):
    for priors in (None, {"tau": pm.HalfCauchy.dist(5)}):
        model = pb.build_model(catheters, p=0.7, rule=rule, priors=priors)
        assert model.compile_logp()(model.initial_point() | point) == -np.inf


@potentials
@pytest.mark.parametrize("name", ["catheters", "catheter_days_treated"])
def test_heavy_tailed_priors_are_cut_at_the_domain_and_can_be_drawn_from(name):
    priors = {"tau": pm.HalfCauchy.dist(5), "theta": pm.Cauchy.dist(0, 5)}
    model = pb.build_model(load(name), p=0.7, priors=priors, direction="negative")
    prior = pm.sample_prior_predictive(300, model=model, random_seed=1)
    assert np.isfinite(prior["prior_predictive"]["y"]).all()
    distribution, tau = stats.halfcauchy(scale=5), prior["prior"]["tau"].values.ravel()
    assert stats.kstest(tau, lambda x: distribution.cdf(x) / distribution.cdf(49)).pvalue > 0.001
    assert pm.logp(model["tau"], 3.0).eval() == pytest.approx(
        np.log(distribution.pdf(3) / distribution.cdf(49))
    )


def test_the_offset_has_the_density_of_its_draws_and_the_posterior_is_as_it_was(catheters):
    model = pb.build_model(catheters, p=0.7, p_tolerance=0.3)
    offset = model["logit_p_offset"]
    assert stats.kstest(pm.draw(offset, 2000, random_seed=1), "norm").pvalue > 0.001
    assert pm.logp(offset, 1.5).eval() == pytest.approx(stats.norm.logpdf(1.5))
    point = {"theta": -1.0, "tau_log__": 0.0, "beta_interval__": 0.0, "logit_p_offset": 1.5}
    implied = special.expit(special.logit(0.7) + 0.45)
    expected = pb.log_likelihood(catheters, theta=-1, tau=1, beta=-1, p=implied)
    assert model.compile_fn(model.datalogp)(point) == pytest.approx(expected, abs=1e-7)


@pytest.mark.slow
def test_the_evidence_of_smc_equals_quadrature():
    estimate, se, tolerance = np.array([-0.9, -0.4, -1.3, 0.1]), np.array([0.4, 0.3, 0.6, 0.5]), 0.5
    model = pb.build_model(
        {"estimate": estimate, "se": se},
        p=0.6,
        rule="step",
        p_tolerance=tolerance,
        priors={"theta": pm.Normal.dist(0, 1), "tau": pm.HalfNormal.dist(0.5)},
    )
    with pytensor.config.change_flags(mode="FAST_RUN"):
        smc = pm.sample_smc(
            3000,
            model=model,
            chains=2,
            cores=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    stages = smc["sample_stats"]["log_marginal_likelihood"].values.ravel()
    found = [x for stage in stages for x in np.ravel(stage) if np.isfinite(x)]

    # Midpoints of equal prior mass.
    mass = [(np.arange(n) + 0.5) / n for n in (150, 40, 20)]
    axes = stats.norm.ppf(mass[0]), stats.halfnorm.ppf(mass[1], scale=0.5), stats.norm.ppf(mass[2])
    theta, tau, offset = (x.reshape(-1, 1) for x in np.meshgrid(*axes))
    p, sd = special.expit(special.logit(0.6) + tolerance * offset), np.hypot(se, tau)
    q, low, high = special.ndtr((-theta - 1.959964 * se) / sd), 0 * p, 0 * p + 1
    for _ in range(40):
        omega = (low + high) / 2
        few = np.mean(1 / (omega + (1 - omega) * q), axis=1, keepdims=True) > 1 / p
        low, high = np.where(few, omega, low), np.where(few, high, omega)
    weight = np.where(estimate / se < -1.959964, 1, omega) / (omega + (1 - omega) * q)
    evidence = np.prod(stats.norm.pdf(estimate, theta, sd) * weight, axis=1).mean()
    # An offset with no density of its own would be out by log(2 pi) / 2, or 0.92.
    assert np.mean(found) == pytest.approx(np.log(evidence), abs=0.1)


@potentials
@pytest.mark.parametrize("path", sorted((ROOT / "models").glob("*.py")), ids=lambda p: p.stem)
def test_each_model_file_supports_predictive_checks(path):
    if path.stem == "own_selection":
        pytest.skip("Its observed variable has a density alone, as models/README.md says.")
    script = runpy.run_path(path)
    arguments = {"meta_regression": [script.get("YEARS"), 0.7], "beta_prior_on_p": []}
    with script["make_model"](script["STUDIES"], *arguments.get(path.stem, [0.7])):
        prior = pm.sample_prior_predictive(20, random_seed=1)
        draws = prior["prior"]
        draws = draws.to_dataset() if hasattr(draws, "children") else draws
        later = pm.sample_posterior_predictive(draws, random_seed=1, progressbar=False)
    for outcomes in (prior["prior_predictive"]["y"], later["posterior_predictive"]["y"]):
        assert outcomes.shape == (1, 20, len(script["STUDIES"]))
        assert np.isfinite(outcomes).all()
        assert outcomes.std() > 0


def test_the_meta_regression_file_is_the_moderators_option():
    script = runpy.run_path(ROOT / "models" / "meta_regression.py")
    written = script["make_model"](script["STUDIES"], script["YEARS"], 0.7)
    built = pb.build_model(script["STUDIES"], p=0.7, moderators="year")
    rng = np.random.default_rng(0)
    point = {name: x + rng.normal(0, 0.2, x.shape) for name, x in built.initial_point().items()}
    values = [model.compile_logp(mode="FAST_COMPILE")(point) for model in (written, built)]
    assert values[0] == pytest.approx(values[1], abs=1e-8)


@pytest.mark.slow
def test_a_script_with_no_guard_runs_where_workers_are_spawned(tmp_path):
    (tmp_path / "script.py").write_text(
        """
import multiprocessing
multiprocessing.set_start_method("spawn")
import glmm_pb as pb
print("started")
studies = pb.load_example("catheters")
print(len(pb.sample(studies, p=0.7, draws=20, tune=20, chains=2, cores=2, seed=1).table))
print(len(pb.simulate(pb.Design.experiment("3")[0], replicates=2, workers=2).table))
print(len(pb.screen(studies.table.assign(part=["a", "b"] * 9), by="part", workers=2).table))
"""
    )
    assert run(sys.executable, "script.py", cwd=tmp_path, timeout=900).split() == [
        "started",
        "1",
        "4",
        "2",
    ]


@pytest.mark.slow
def test_it_runs_where_no_folder_can_be_written(tmp_path):
    shutil.copytree(
        ROOT / "glmm_pb", tmp_path / "glmm_pb", ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file in a folder's place stops even root from writing there.
    for blocked in (tmp_path / "glmm_pb" / "kernels" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    env = {
        name: x
        for name, x in os.environ.items()
        if not name.startswith(("NUMBA", "XDG", "PYTENSOR", "MPL"))
    }
    done = subprocess.run(
        [sys.executable, "-m", "glmm_pb", "sensitivity", "--example", "catheters", "--p", "1"],
        cwd=tmp_path,
        env=env | {"HOME": str(tmp_path / "home")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "0.26 (0.11 to 0.49)" in done.stdout
    assert "NUMBA_CACHE_DIR" in done.stderr
