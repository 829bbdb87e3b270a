import json
import pickle

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import glmm_pb as pb
from glmm_pb.support.files import groups_of
from tests import brute_force
from tests.helpers import REFERENCE, SIX, load

SHORT = {"draws": 40, "tune": 60, "chains": 2, "cores": 1, "seed": 3}
short_run = pytest.mark.filterwarnings("ignore:Do not trust the run")
# ArviZ's own advice on importance sampling, which depends on the draws.
pareto = pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")


@pytest.fixture(scope="module")
def posterior(catheters):
    return pb.sample(catheters, p=0.7, seed=1)


def test_the_default_run_is_sound_and_says_so(posterior):
    row = posterior.table.iloc[0]
    assert row.r_hat <= 1.01
    assert row.ess_theta >= 400
    assert row.divergences < 20
    assert "The diagnostics show no problem." in repr(posterior)
    assert row.prob_other_side == np.mean(posterior.idata["posterior"]["theta"].values > 0)


def test_idata_is_whole_and_consistent(posterior, catheters):
    groups = groups_of(posterior.idata)
    draws = groups["posterior"]
    assert groups["observed_data"]["y"].values.tolist() == catheters["y1"].tolist()
    for name in ("log_likelihood", "posterior_predictive"):
        assert groups[name]["y"].shape == (4, 1000, 18)
        assert tuple(groups[name]["study"].values) == catheters.labels
    one = {name: float(draws[name][2, 5]) for name in ("theta", "tau", "beta", "p_implied")}
    expected = pb.log_likelihood(catheters, p=one.pop("p_implied"), **one)
    assert float(groups["log_likelihood"]["y"][2, 5].sum()) == pytest.approx(expected, abs=1e-8)
    implied = 1 / (1 / draws["p_select"]).mean("study")
    assert float(np.log(implied / (1 - implied)).std()) == pytest.approx(0.01, rel=0.1)


def test_predictive_draws_are_of_published_studies(posterior, catheters):
    study = brute_force.rows(catheters.table.drop(columns="study").to_dict("list"))[4]
    draws, means = groups_of(posterior.idata)["posterior"].isel(draw=slice(0, None, 20)), []
    for theta, tau, alpha, beta in zip(
        *(draws[x].values.ravel() for x in ("theta", "tau", "alpha", "beta")), strict=True
    ):
        t, f, _, _ = brute_force.outcomes(study, "hn", theta, tau, 0)
        means.append(
            np.average(np.arange(len(f)), weights=f * brute_force.special.ndtr(alpha + beta * t))
        )
    found = posterior.idata["posterior_predictive"]["y"].values[..., 4]
    error = np.hypot(np.std(means) / np.sqrt(len(means)), found.std() / np.sqrt(2000))
    assert found.mean() == pytest.approx(np.mean(means), abs=3 * error)


@pareto
def test_arviz_works_on_it_as_it_is(posterior):
    idata, names = posterior.idata, ["theta", "tau", "beta"]
    assert {"theta", "alpha", "p_select[Bach 1996]"} <= set(az.summary(idata).index)
    assert az.loo(idata).n_data_points == 18
    az.plot_trace(idata, var_names=names)
    az.plot_pair(idata, var_names=names)
    az.plot_energy(idata)
    assert len(plt.get_fignums()) >= 3
    plt.close("all")


def test_it_saves_and_loads_whole(posterior, tmp_path):
    posterior.save(tmp_path / "ours.nc")
    posterior.idata.to_netcdf(str(tmp_path / "arviz.nc"), engine="h5netcdf")
    copies = [pb.load_posterior(tmp_path / name) for name in ("ours.nc", "arviz.nc")]
    for copy in [*copies, pickle.loads(pickle.dumps(posterior))]:
        assert (repr(copy), copy.studies) == (repr(posterior), posterior.studies)
        assert groups_of(copy.idata).keys() == groups_of(posterior.idata).keys()
        for name, group in groups_of(posterior.idata).items():
            xr.testing.assert_equal(groups_of(copy.idata)[name], group)


def test_a_file_in_format_1_opens():
    posterior = pb.load_posterior(REFERENCE / "stored" / "posterior_1.nc")
    assert (posterior.model, posterior.p, posterior.studies.labels) == ("bn", 0.7, ("李", "A", "A"))
    assert posterior.table["rule"][0] == "probit"
    assert posterior.idata["log_likelihood"]["y"].shape == (2, 10, 3)
    assert "Do not trust the run" in repr(posterior)


def test_a_file_in_format_2_opens(catheters):
    posterior = pb.load_posterior(REFERENCE / "stored" / "posterior_2.nc")
    row = posterior.table.iloc[0]
    assert (posterior.model, row["rule"]) == ("bn", "step")
    # As the release that wrote it printed them.
    assert (row["theta"], row["omega"]) == pytest.approx((-1.333413, 0.656903), abs=1e-6)
    assert posterior.studies.table.equals(catheters.table.head(6))
    assert "pooled log risk ratio" in repr(posterior)
    summary = repr(pb.compare(posterior))
    assert "Selected: 6 of 6 rows" in summary
    assert "Other columns" not in summary


@pytest.mark.parametrize(
    ("name", "terms"),
    [("3", ["dose[strong]", "age"]), ("3_separated", ["region[EU]", "region[US]"])],
)
def test_a_file_in_format_3_opens(name, terms):
    posterior = pb.load_posterior(REFERENCE / "stored" / f"posterior_{name}.nc")
    assert (posterior.model, list(posterior.coefficients["term"])) == ("hn", terms)
    assert terms[1] in repr(posterior)


@short_run
def test_the_cochrane_priors_and_the_newest_format(tmp_path):
    path = REFERENCE / "cases" / "rr_cure2.csv"
    posterior = pb.sample(path, measure="RR", priors="cochrane", **SHORT)
    assert "StudentT(3, 0, 0.32)" in repr(posterior)
    posterior.save(tmp_path / "a.nc")
    assert repr(pb.load_posterior(tmp_path / "a.nc")) == repr(posterior)
    assert json.loads(posterior.idata["posterior"].attrs["glmm_pb"])["format_version"] == 4


def test_other_files_are_refused(tmp_path):
    later = pb.load_posterior(REFERENCE / "stored" / "posterior_1.nc")
    later.idata["posterior"].attrs["glmm_pb"] = json.dumps({"format_version": 99})
    later.save(tmp_path / "later.nc")
    (tmp_path / "text.nc").write_text("theta")
    for name, message in {
        "later.nc": "Upgrade",
        "text.nc": "Cannot read",
        "no.nc": "Cannot read",
    }.items():
        with pytest.raises(pb.InputError, match=message):
            pb.load_posterior(tmp_path / name)


@short_run
def test_a_seed_gives_the_same_draws_on_any_grid_and_cores(catheters):
    alone = pb.sample(catheters, p=0.7, **SHORT)
    curve = pb.sample(catheters, p=[0.9, 0.7], **(SHORT | {"cores": 2}))
    assert curve.table["p"].tolist() == [0.9, 0.7]
    for name in ("posterior", "posterior_predictive"):
        xr.testing.assert_equal(
            groups_of(alone.idata)[name], groups_of(curve.posteriors[1].idata)[name]
        )


@short_run
def test_a_prior_of_ones_own_is_used_and_printed(catheters):
    posterior = pb.sample(catheters, p=0.7, priors={"theta": pm.Normal.dist(1, 0.01)}, **SHORT)
    assert posterior.table.theta[0] == pytest.approx(1, abs=0.02)
    assert "theta ~ Normal(1, 0.01)" in repr(posterior)


def test_a_poor_run_warns(catheters):
    with pytest.warns(pb.AnalysisWarning, match="Do not trust the run at p = 0.7.*draw more"):
        assert not pb.sample(catheters, p=0.7, **SHORT).table["trusted"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"direction": "either"}, "separately"),
        ({"priors": "flat"}, "proper"),
        ({"chains": 0}, "from 1"),
    ],
)
def test_what_cannot_be_sampled_is_refused(catheters, options, message):
    with pytest.raises(pb.InputError, match=message):
        pb.sample(catheters, p=0.7, **options)


def test_laplace_draws_have_the_fits_interval(curve):
    fit = curve.fits[3]
    groups = groups_of(fit.to_idata(seed=1))
    limits = groups["posterior"]["theta"].quantile([0.025, 0.975]).values
    # Three Monte Carlo errors of a 2.5% quantile of 4,000 normal draws.
    assert limits == pytest.approx([fit.lower, fit.upper], abs=0.13 * fit.se_theta)
    assert groups["posterior"]["tau"].min() >= 0 >= groups["posterior"]["beta"].max()
    assert np.isfinite(groups["log_likelihood"]["y"]).all()
    assert list(groups_of(curve.fits[0].to_idata(draws=5))["posterior"]) == ["theta", "tau"]


def test_laplace_draws_of_a_doubtful_fit_warn_or_are_refused():
    with pytest.warns(pb.AnalysisWarning, match="too narrow"):
        pb.fit(load("nausea"), p=0.5).to_idata(draws=10, seed=1)
    with pytest.raises(pb.InputError, match="no covariance"):
        pb.fit(load("mirror")).to_idata()


def test_compare_sets_three_intervals_side_by_side(curve, posterior):
    fit = curve.fits[3]
    comparison = pb.compare(fit, posterior)
    assert comparison.table["method"].tolist() == ["laplace", "profile", "posterior"]
    assert comparison.table["upper"].tolist() == [
        fit.upper,
        fit.profile_upper,
        posterior.table.upper[0],
    ]
    assert "lies above the null" in repr(comparison)
    assert len(pb.compare(curve, posterior).plot().get_xticks()) == 10
    plt.close("all")
    with pytest.raises(pb.InputError, match="different studies"):
        pb.compare(pb.fit(load("tau_zero")), posterior)
    with pytest.raises(pb.InputError, match="level or null"):
        pb.compare(pb.fit(fit.studies, level=0.9), posterior)


@pytest.mark.slow
@pareto
@short_run
def test_loo_compares_count_models_but_not_nn(catheters, posterior):
    run = {"p": 0.7, "draws": 300, "tune": 300, "seed": 1}
    bn = pb.sample(catheters, model="bn", **run)
    step = pb.sample(catheters, rule="step", **run)
    nn = pb.sample(catheters, p=0.7, model="nn", **SHORT)
    assert len(pb.compare(posterior, bn, step).loo()) == 3
    with pytest.raises(pb.InputError, match="different observations"):
        pb.compare(posterior, nn).loo()


@pytest.mark.slow
@short_run
def test_loo_takes_a_study_with_no_events(catheters):
    idata = pb.sample(catheters, p=1, draws=300, tune=300, chains=2, seed=1).idata
    (empty,) = np.flatnonzero(catheters["y1"] + catheters["y0"] == 0)
    assert np.abs(idata["log_likelihood"]["y"].values[..., empty]).max() < 1e-9
    assert az.loo(idata, pointwise=True).pareto_k.values[empty] < 0.5


@pytest.mark.slow
@short_run
@pytest.mark.parametrize(("name", "model"), SIX)
def test_every_model_samples(name, model):
    studies = load(name)
    run = {"draws": 200, "tune": 200, "chains": 2, "seed": 1}
    table = pb.sample(studies, p=[1, 0.7], model=model, **run).table
    fit = pb.fit(studies, model=model)
    assert fit.lower < table["theta"][0] < fit.upper
    assert (table["r_hat"] < 1.2).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model", "side", "scales", "span"),
    [
        ("catheters", "hn", -1, (2.82, 0.5), (-3.5, 2.0)),
        ("vasospasm", "bn", 1, (5, 1), (-4.5, 3.0)),
        ("catheters", "nn", -1, (2.82, 0.5), (-2.5, 1.5)),
    ],
)
def test_the_posterior_equals_grid_integration(name, model, side, scales, span):
    data, thetas = load(name).table.drop(columns="study").head(8), np.linspace(*span, 111)
    mass = brute_force.posterior_of_theta(data.to_dict("list"), model, 0.7, side, *scales, thetas)
    edges = thetas + (thetas[1] - thetas[0]) / 2
    options = {"direction": "positive" if side > 0 else "negative", "p_tolerance": 0}
    posterior = pb.sample(data, model=model, p=0.7, draws=2000, seed=1, **options)
    row, theta = posterior.table.iloc[0], groups_of(posterior.idata)["posterior"][["theta"]]
    assert row.theta == pytest.approx(mass @ thetas, abs=3.5 * float(az.mcse(theta)["theta"]))
    for found, share in ((row.lower, 0.025), (row.upper, 0.975)):
        error = float(az.mcse(theta, method="quantile", prob=share)["theta"])
        assert found == pytest.approx(np.interp(share, mass.cumsum(), edges), abs=3.5 * error)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"nuts_sampler": "pymc", "mp_ctx": "spawn"}, {"nuts_sampler": "nutpie"}], ids=str
)
def test_plain_pymc_sampling(catheters, posterior, options):
    with pb.build_model(catheters, p=0.7):
        run = {"chains": 2, "cores": 2, "tune": 500, "random_seed": 1, "progressbar": False}
        idata = pm.sample(500, compute_convergence_checks=False, **run, **options)
        pointwise = pm.compute_log_likelihood(idata, extend_inferencedata=False, progressbar=False)
    assert np.isfinite(pointwise["y"]).all()
    # About four Monte Carlo errors.
    assert float(idata["posterior"]["theta"].mean()) == pytest.approx(
        posterior.table.theta[0], abs=0.1
    )


@pytest.mark.slow
@short_run
def test_repeated_labels_and_own_priors_survive_a_file(tmp_path):
    data = pd.DataFrame({"study": ["李", "A", "A"], "y": [3, 5, 9], "n": [20, 30, 40]})
    data = pb.read_studies(data, repeats="keep")
    priors = {"theta": pm.Normal.dist(-1, 0.01), "beta": pm.HalfNormal.dist(1)}
    pb.sample(data, p=0.7, direction="negative", priors=priors, **SHORT).save(tmp_path / "a.nc")
    draws = pb.load_posterior(tmp_path / "a.nc").idata["posterior"]
    assert draws["study"].values.tolist() == ["李", "A", "A (2)"]
    assert float(draws["theta"].mean()) == pytest.approx(-1, abs=0.02)
    assert draws["beta"].max() < 0
