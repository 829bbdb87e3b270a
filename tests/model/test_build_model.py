import runpy
from functools import partial

import numpy as np
import pymc as pm
import pytest
from pytensor.compile.mode import Mode
from scipy import special, stats

import glmm_pb as pb
from glmm_pb.model.kernel_ops import SolveAnchor
from tests import brute_force
from tests.helpers import ROOT, SIX, load

QUICK = {"mode": "FAST_COMPILE"}
FILES = {
    "hypergeometric_normal": {"model": "hn"},
    "binomial_normal_odds_ratio": {"model": "bn"},
    "binomial_normal_proportion": {"model": "bn", "direction": "positive"},
    "poisson_normal": {"model": "pn", "null": np.log(0.005), "direction": "negative"},
    "binomial_normal_rate_ratio": {"model": "bn"},
    "normal_normal": {"model": "nn"},
}


def names(variables):
    return [variable.name for variable in variables]


def test_the_model_reads_like_the_equations(catheters):
    model = pb.build_model(catheters, p=0.7)
    assert names(model.free_RVs) == ["theta", "tau", "beta", "logit_p_offset"]
    assert names(model.deterministics) == ["p_implied", "alpha", "p_select"]
    assert (names(model.potentials), names(model.observed_RVs)) == (["p_constraint"], ["y"])
    assert model.coords["study"] == catheters.labels
    exact = pb.build_model(catheters, p=0.7, p_tolerance=0)
    assert (names(exact.free_RVs), exact.potentials) == (["theta", "tau", "beta"], [])
    assert names(pb.build_model(catheters).free_RVs) == ["theta", "tau"]


@pytest.mark.parametrize(("name", "family"), SIX)
def test_the_flat_log_density_is_the_log_likelihood_less_the_penalty(name, family):
    studies, theta = load(name), -6.0 if family == "pn" else -0.5
    options = {"model": family, "direction": "negative"}
    model = pb.build_model(studies, p=0.7, priors="flat", p_tolerance=0.2, **options)
    point = {"theta": theta, "tau_interval__": 0.0, "beta_interval__": 1.0, "logit_p_offset": 1.5}
    beta, implied = -10 * special.expit(-1.0), special.expit(special.logit(0.7) + 0.3)
    expected = pb.log_likelihood(studies, theta=theta, tau=1, beta=beta, p=implied, **options)
    found = model.compile_logp(jacobian=False, **QUICK)(point)
    assert found == pytest.approx(expected - 0.5 * 1.5**2, abs=1e-6)


@pytest.mark.parametrize("rule", ["probit", "step"])
def test_the_potential_and_the_observed_variable_share_one_root(catheters, rule):
    model = pb.build_model(catheters, p=0.7, rule=rule)
    nodes = model.compile_dlogp(mode=Mode("py", "fast_run")).f.maker.fgraph.apply_nodes
    assert sum(isinstance(node.op, SolveAnchor) for node in nodes) == 1


# PyMC 6 announces new defaults for find_MAP, under arguments that PyMC 5 lacks.
@pytest.mark.filterwarnings("ignore:.*find_MAP:FutureWarning")
def test_find_map_with_the_potential_agrees_with_fit(catheters):
    model = pb.build_model(catheters, p=0.7, priors="flat", p_tolerance=0.01)
    mode = pm.find_MAP(model=model, progressbar=False)
    assert mode["theta"] == pytest.approx(pb.fit(catheters, p=0.7).theta, abs=0.005)


@pytest.mark.parametrize("name", FILES)
def test_each_model_file_has_the_log_density_of_build_model(name):
    script = runpy.run_path(ROOT / "models" / f"{name}.py")
    built = pb.build_model(script["STUDIES"], p=0.7, **FILES[name])
    ours, theirs = (
        m.compile_logp(**QUICK) for m in (built, script["make_model"](script["STUDIES"], 0.7))
    )
    rng = np.random.default_rng(0)
    for _ in range(3):
        point = {variable.name: rng.normal(-0.5, 0.5) for variable in built.value_vars}
        assert np.isfinite(ours(point))
        assert theirs(point) == pytest.approx(ours(point), abs=1e-6)


@pytest.mark.slow
# PyTensor 2 says this of any product of matrices, on a machine with no BLAS of its own.
@pytest.mark.filterwarnings("ignore:PyTensor could not link to a BLAS:UserWarning")
@pytest.mark.parametrize("path", sorted((ROOT / "models").glob("*.py")), ids=lambda p: p.stem)
def test_each_model_file_prints_its_fit(path, capsys, monkeypatch):
    # As in a plain install. nutpie, which has its own test, would compile each model afresh.
    monkeypatch.setattr(pm, "sample", partial(pm.sample, nuts_sampler="pymc"))
    runpy.run_path(path, run_name="__main__")
    lines = dict(line.split(" = ") for line in capsys.readouterr().out.splitlines())
    assert 0 < float(lines["tau"].split()[0]) < 2
    assert path.name in (ROOT / "models" / "README.md").read_text(encoding="utf-8")


def test_priors_replace_the_defaults_and_are_left_unchanged(catheters):
    priors = {"theta": pm.Normal.dist(1, 0.1), "beta": pm.Gamma.dist(2, 1)}
    model = pb.build_model(catheters, p=0.7, p_tolerance=0, priors=priors)
    terms = model.compile_logp([model["theta"]], **QUICK)
    assert terms(model.initial_point()) == pytest.approx(stats.norm.logpdf(1, 1, 0.1))
    assert pm.draw(model["beta"], 50, random_seed=1, **QUICK).max() < 0
    assert priors["theta"].name is None
    signed = pb.build_model(catheters, p=0.7, priors={"beta": pm.Uniform.dist(-3, 0)})
    assert "beta" in names(signed.free_RVs)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"beta": pm.Normal.dist()}}, "direction sets the sign"),
        ({"priors": {"tau": pm.Normal.dist()}}, "tau cannot be negative"),
        ({"priors": {"mu": pm.Normal.dist()}}, "theta, tau, beta"),
        ({"priors": {"tau": 0.5}}, r"\.dist\(\)"),
        ({"priors": "vague"}, "flat"),
        ({"direction": "either"}, "a mode on each side"),
        ({"p_tolerance": -1}, "at least 0"),
    ],
)
def test_bad_options_are_refused(catheters, options, message):
    with pytest.raises(pb.InputError, match=message):
        pb.build_model(catheters, p=0.7, **options)


def test_repeated_labels_become_distinct_coordinates():
    data = {"study": ["A", "A", "A (2)", "李"], "y": [1, 2, 3, 4], "n": [9] * 4}
    assert pb.build_model(pb.read_studies(data, repeats="keep")).coords["study"] == (
        "A",
        "A (3)",
        "A (2)",
        "李",
    )


@pytest.mark.parametrize("mode", ["FAST_COMPILE", pytest.param(None, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("name", "family"), SIX)
def test_draws_follow_the_exact_selected_distribution(name, family, mode):
    table = load(name).table.drop(columns="study").head(2)
    theta, tau, beta = (-5.5 if family == "pn" else -0.4), 0.5, 0.8
    design, y = pb.ops.prepare(table, model=family, null=theta)
    with pm.Model():
        outcome = pb.ops.published("y", design, theta, tau, -0.3, beta, observed=y)
    draws = pm.draw(outcome, 4000, random_seed=1, mode=mode)
    for k, study in enumerate(brute_force.rows(table.to_dict("list"))):
        t, f, _, _ = brute_force.outcomes(study, family, theta, tau, theta)
        if family == "nn":
            values = theta + t * brute_force.estimate_and_se(study, study["y1"])[1]
        else:
            values = brute_force.marginal(study, family, theta, tau)[0]
        exact = np.cumsum(f * special.ndtr(-0.3 + beta * t))
        found = np.searchsorted(np.sort(draws[:, k]), values, side="right") / 4000
        # Kolmogorov's bound at the 0.1% level.
        assert np.abs(found - exact / exact[-1]).max() < 1.95 / np.sqrt(4000)
