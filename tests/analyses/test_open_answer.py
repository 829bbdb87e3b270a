"""Your own ways, what the posterior knows, its checks and its file."""

import json

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import glmm_pb as pb
from glmm_pb import ways
from glmm_pb.inference.draws.files import ANSWER
from glmm_pb.support.files import groups_of, read_netcdf, write_netcdf
from tests.analyses.test_hard_cases import numbers
from tests.helpers import REFERENCE, load

LOGISTIC = ways.Custom(lambda t, level: pm.math.sigmoid(level + t), name="logistic")
LOGS = np.array([-1.4, -0.9, 0.1, -0.5, -0.2])
ERRORS = np.array([0.7, 0.5, 0.3, 0.4, 0.15])
ESTIMATES = {"odds ratio": np.exp(LOGS), "se of log": ERRORS}
QUICK = {"mode": "FAST_COMPILE"}
PARTS = ["theta", "lower", "upper"]


@pytest.fixture(scope="module")
def magnesium():
    return pb.adjust(load("magnesium"))


def test_a_custom_way_equals_the_built_in_one_that_it_copies():
    studies = load("magnesium")
    step = ways.Custom(lambda t, level: pt.switch(t > 1.959964, 1, pm.math.sigmoid(level)))
    probit = ways.Custom(lambda t, level: pm.math.invprobit(level + 0.8 * t))
    narrow = {"beta": pm.Uniform.dist(0.799, 0.801)}
    for own, built_in, priors in ((step, ways.Step(), None), (probit, ways.Probit(), narrow)):
        ours = pb.adjust(studies, ensemble={ways.NoBias(): 1, own: 1})
        theirs = pb.adjust(studies, ensemble={ways.NoBias(): 1, built_in: 1}, priors=priors)
        assert numbers(ours) == pytest.approx(numbers(theirs), abs=0.003)
        assert ours.bayes_factor == pytest.approx(theirs.bayes_factor, rel=0.01)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t, level: level + t, "between 0 and 1"),
        (lambda t, level: 1.2 * pm.math.sigmoid(level + t), "between 0 and 1"),
        (lambda t, level: pm.math.sigmoid(t - level), "does not rise"),
        (lambda t, level: pm.math.sigmoid(t), "does not rise"),
        (lambda t, level: 0.1 + 0.9 * (t + level > 0), "moves with its level"),
        (lambda t, level: 1.0 if t > 2 else 0.5, "no PyTensor expression"),
        (lambda t, level: pm.math.sigmoid(level + pm.Normal.dist() * t), "random variable"),
        (lambda t: t, "function of t and level"),
    ],
)
def test_a_bad_function_is_refused(function, message):
    with pytest.raises(pb.InputError, match=message):
        ways.Custom(function)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ensemble": {"probit": 1}}, "no way"),
        ({"ensemble": {ways.Probit(): -1}}, "weight of probit"),
        ({"ensemble": {}}, "at least one"),
        ({"ensemble": {ways.Step(): 1, ways.Step([0.05]): 1}}, "its own name"),
        ({"priors": {"p": pm.HalfNormal.dist()}}, "p is a share"),
        ({"priors": {"slope": pm.HalfNormal.dist()}, "ensemble": "selection"}, "no slope"),
    ],
)
def test_a_bad_ensemble_is_refused(catheters, options, message):
    with pytest.raises(pb.InputError, match=message):
        pb.adjust(catheters, **options)


@pytest.mark.parametrize("direction", ["negative", "positive"])
def test_the_default_priors_given_as_pymcs_change_nothing(catheters, direction):
    priors = {"theta": pm.StudentT.dist(4), "tau": pm.HalfNormal.dist(0.5), "p": pm.Beta.dist(3, 2)}
    priors |= {"beta": pm.HalfNormal.dist(), "slope": pm.HalfNormal.dist()}
    own, usual = (pb.adjust(catheters, priors=x, direction=direction) for x in (priors, None))
    assert numbers(own) == pytest.approx(numbers(usual), abs=1e-3)
    assert own.tau == pytest.approx(usual.tau, abs=1e-3)


def test_a_narrow_prior_on_p_gives_the_row_at_that_p(catheters):
    narrow = {"p": pm.Beta.dist(6000, 4000)}
    answer = pb.adjust(catheters, p=0.6, ensemble={LOGISTIC: 1}, priors=narrow)
    assert numbers(answer) == pytest.approx(numbers(answer.table.iloc[0]), abs=0.003)


def test_what_the_posterior_knows_equals_a_plain_sum():
    y, se = LOGS, ERRORS
    ensemble = {ways.NoBias(): 1, ways.SmallStudy(): 1}
    answer = pb.adjust(ESTIMATES, ensemble=ensemble, direction="negative")
    theta = np.arange(-300, 301)[:, None, None] / 100
    tau = np.arange(0.01, 2.5, 0.02)[:, None]
    slope = np.append(0.0, np.arange(0.05, 4.5, 0.1))
    by_slope = np.append(1.0, 0.1 * stats.halfnorm.pdf(slope[1:]))
    means = [theta - slope * (s - se.min()) for s in se]
    logs = sum(
        stats.norm.logpdf(a, m, np.hypot(s, tau)) for a, m, s in zip(y, means, se, strict=True)
    )
    given_theta = np.exp(logs) * stats.halfnorm.pdf(tau, 0, 0.5) * by_slope
    mass = given_theta * stats.t.pdf(theta, 4) * 0.01
    assert answer.effect_bayes_factor == pytest.approx(
        mass.sum() / given_theta[300].sum(), rel=0.01
    )
    mass /= mass.sum()
    tails = [0.5, 0.025, 0.975]
    expected = np.interp(
        tails, np.append(0, np.cumsum(mass.sum(axis=(0, 2)))), np.append(0, tau + 0.01)
    )
    assert [answer.tau, answer.tau_lower, answer.tau_upper] == pytest.approx(expected, abs=0.006)
    limits = answer.prediction_lower, answer.prediction_upper
    below = [np.sum(mass * special.ndtr((x - theta) / tau)) for x in limits]
    assert below == pytest.approx(tails[1:], abs=0.002)
    for i in (0, 4):
        share = tau**2 / (tau**2 + se[i] ** 2)
        centre = means[i] + share * (y[i] - means[i])
        own = answer.study_effects.loc[i, PARTS]
        below = [np.sum(mass * special.ndtr((x - centre) / (se[i] * share**0.5))) for x in own]
        assert below == pytest.approx(tails, abs=0.006)


def test_no_bias_fails_the_check_on_magnesium_and_the_default_passes(magnesium):
    unbiased = pb.adjust(magnesium.studies, ensemble={ways.NoBias(): 1})
    for seed in range(5):
        check = unbiased.check(seed=seed)
        assert check.table.set_index("check")["fails"]["funnel asymmetry"]
    assert "fails the check of funnel asymmetry" in repr(check)
    assert not magnesium.check().table["fails"].any()
    assert len(check.plot().get_yticks()) == len(check.table) == 5
    plt.close("all")


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_takes_its_draws(catheters):
    answers = [pb.adjust(catheters, ensemble=x) for x in ("default", "selection")]
    idata = answers[0].to_idata(draws=1000, seed=1)
    assert az.loo(idata, pointwise=True).pareto_k.shape == (18,)
    assert set(groups_of(idata)["log_prior"]) == {"theta", "tau", "p", "beta", "slope"}
    comparison = pb.compare(pb.fit(catheters), *answers)
    assert comparison.table["method"].tolist() == ["laplace", "profile", "averaged", "averaged"]
    assert len(comparison.loo()) == 2
    assert "adjusted" in [x.get_text() for x in comparison.plot().get_xticklabels()]
    plt.close("all")


@pytest.mark.filterwarnings("ignore:The effect of Potentials")
def test_pymc_takes_its_draws_and_its_model(magnesium):
    model = magnesium.build_model()
    idata = magnesium.to_idata(draws=300, seed=1)
    groups = groups_of(idata)
    quiet = {"model": model, "compile_kwargs": QUICK}
    again = pm.compute_log_likelihood(idata, extend_inferencedata=False, progressbar=False, **quiet)
    assert np.quantile(np.abs(again["y"] - groups["log_likelihood"]["y"]), 0.95) < 0.01
    drawn = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False, **quiet)
    ours, theirs = (
        x["posterior_predictive"]["y"][0, :, :-1].sum("study") for x in (groups, groups_of(drawn))
    )
    assert stats.ks_2samp(ours, theirs).pvalue > 0.001
    prior = groups_of(pm.sample_prior_predictive(100, random_seed=1, **quiet))
    assert float(prior["prior_predictive"]["y"][0, :, -1].std()) > 300


def test_prior_draws_do_not_depend_on_the_observed_outcomes():
    lopsided = {"log odds ratio": [-3.0, -2.0, -1.0, 0.0], "se": [1.0, 0.7, 0.4, 0.1]}
    options = {"ensemble": {ways.NoBias(): 1, ways.SmallStudy(): 1}, "direction": "negative"}
    priors = {"theta": pm.Normal.dist(0, 0.01), "slope": pm.Uniform.dist(3.9, 4.1)}
    model = pb.adjust(lopsided, priors=priors, common=True, **options).build_model()
    # Half the reviews have the first mean at -3.6, though the data are all but sure of it.
    assert pm.draw(model["y"], 400, random_seed=1, **QUICK)[:, 0].mean() == pytest.approx(
        -1.8, abs=0.35
    )


def test_the_plots_and_the_report_take_an_answer(catheters, tmp_path):
    answer = pb.adjust(
        catheters, ensemble={ways.NoBias(): 1, LOGISTIC: 1}, priors={"p": pm.Beta.dist(5, 2)}
    )
    ax = pb.plot_forest(catheters, answer, shrunken=True)
    assert "Adjusted for bias" in ax.get_yticklabels()[-1].get_text()
    legend = pb.plot_funnel(catheters, answer=answer).get_legend()
    draws = groups_of(answer.to_idata(seed=1))["posterior"]
    expected = float((17 * (1 / draws["p"] - 1)).mean())
    said = next(x.get_text() for x in legend.texts if "npublished" in x.get_text())
    assert float(said.split()[-2]) == pytest.approx(expected, rel=0.15)
    plt.close("all")
    page = pb.report(answer, tmp_path / "a.html", p=[1, 0.7], bayes=False).read_text(
        encoding="utf-8"
    )
    assert f"{answer.effect:.2f} ({answer.effect_lower:.2f} to {answer.effect_upper:.2f})" in page
    assert "logistic rule" in page
    assert "Beta(5, 2)" in page


@pytest.mark.parametrize("own", [False, True])
def test_a_saved_answer_opens_whole(catheters, tmp_path, own):
    options = {"ensemble": {ways.NoBias(): 1, LOGISTIC: 2}, "priors": {"p": pm.Beta.dist(5, 2)}}
    answer = pb.adjust(catheters, desirable=False, **(options if own else {}))
    answer.save(tmp_path / "a.nc")
    loaded = pb.load_answer(tmp_path / "a.nc")
    assert loaded.details() == answer.details()
    for name in ("ways", "table", "study_effects"):
        assert getattr(loaded, name).equals(getattr(answer, name))
    assert loaded.check(draws=4000).table.equals(answer.check(draws=4000).table)
    loaded.save(tmp_path / "b.nc")
    assert repr(pb.load_answer(tmp_path / "b.nc")) == repr(answer)
    if own:
        with pytest.raises(pb.InputError, match="function of logistic"):
            loaded.build_model()
    else:
        assert "slope" in loaded.build_model().named_vars


def test_a_stored_answer_still_opens_and_a_foreign_file_does_not(tmp_path):
    withheld = pb.load_answer(REFERENCE / "stored" / "answer_2.nc")
    assert withheld.unreported.effect == pytest.approx(0.42, abs=0.005)
    assert len(withheld.studies.unreported) == 4
    path = REFERENCE / "stored" / "answer_1.nc"
    assert pb.load_answer(path).effect == pytest.approx(0.77, abs=0.005)
    groups = read_netcdf(path)
    facts = json.loads(groups["posterior"].attrs[ANSWER.attribute])
    options = facts["options"] | {"priors": {"theta": ["sample", {}]}}
    for change, message in (({"format_version": 99}, "later"), ({"options": options}, "damaged")):
        groups["posterior"].attrs[ANSWER.attribute] = json.dumps(facts | change)
        write_netcdf(groups, tmp_path / "a.nc")
        with pytest.raises(pb.InputError, match=message):
            pb.load_answer(tmp_path / "a.nc")
    with pytest.raises(pb.InputError, match="load_posterior"):
        pb.load_answer(next((REFERENCE / "stored").glob("posterior*.nc")))


@pytest.mark.slow
def test_nuts_with_explicit_true_effects_agrees():
    """The model here shares nothing with the package but its priors."""
    y, se = LOGS, ERRORS
    sure_share = 1 / (1 + (se / 0.1) ** 4)
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    with pm.Model() as model:
        theta = pm.StudentT("theta", nu=4)
        tau = pm.HalfNormal("tau", 0.5)
        effects = pm.Deterministic("effects", theta + tau * pm.Normal("z", shape=5))
        pm.Normal("y", effects, se, observed=y)
        level = pm.Flat("level")
        t = -(theta + pt.sqrt(tau**2 + se**2) * z[:, None]) / se
        b = sure_share + (1 - sure_share) * (weights / weights.sum() @ pm.math.sigmoid(level + t))
        p = 1 / pt.mean(1 / b)
        own = sure_share + (1 - sure_share) * pm.math.sigmoid(level - y / se)
        chance = pm.math.sigmoid(level + t)
        rise = p**2 * pt.mean(
            (1 - sure_share) * (weights / weights.sum() @ (chance * (1 - chance))) / b**2
        )
        pm.Potential(
            "selected", pt.log(own / b).sum() + pm.logp(pm.Beta.dist(3, 2), p) + pt.log(rise)
        )
    run = {"chains": 2, "cores": 1, "target_accept": 0.95, "nuts_sampler": "pymc"}
    draws = groups_of(pm.sample(2000, model=model, random_seed=1, progressbar=False, **run))[
        "posterior"
    ]
    answer = pb.adjust(ESTIMATES, ensemble={LOGISTIC: 1}, direction="negative")
    for values, limits in (
        (draws["theta"], numbers(answer)),
        (draws["tau"], [answer.tau, answer.tau_lower, answer.tau_upper]),
        (draws["effects"][..., 0], answer.study_effects.loc[0, PARTS]),
    ):
        below = [float((values < x).mean()) for x in limits]
        # Four Monte Carlo errors, at 1,000 effective draws.
        assert np.all(np.abs(np.subtract(below, [0.5, 0.025, 0.975])) < [0.064, 0.02, 0.02])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Do not trust this estimate")
def test_nuts_on_its_model_agrees_with_the_grid(tmp_path, monkeypatch):
    # Importance sampling gives up if its draws could never be enough.
    monkeypatch.setattr("glmm_pb.inference.draws.sampled.MIN_ESS", 10**9)
    table = load("magnesium").table
    studies = pb.read_studies(table.assign(half=["a", "b"] * 8))
    run = {"draws": 800, "tune": 500, "chains": 2, "cores": 1, "target_accept": 0.95}
    # With its coefficient held at 0, NUTS must give what the grid does.
    held = {"coefficients": pm.Normal.dist(0, 1e-3)}
    sampled = pb.adjust(studies, moderators="half", priors=held, **run)
    grid = pb.adjust(studies)
    draws = groups_of(sampled.to_idata())["posterior"]
    below = [float((draws["theta"] < x).mean()) for x in numbers(grid)]
    # Four Monte Carlo errors, at 250 effective draws.
    assert np.all(np.abs(np.subtract(below, [0.5, 0.025, 0.975])) < [0.127, 0.04, 0.04])
    assert sampled.weights == pytest.approx(grid.weights, abs=0.1)
    assert sampled.coefficients["term"].tolist() == ["half[b]"]
    sampled.save(tmp_path / "a.nc")
    loaded = pb.load_answer(tmp_path / "a.nc")
    assert repr(loaded) == repr(sampled)
    assert "By NUTS with seed 0" in repr(loaded)


def test_a_moderator_that_tells_nothing_leaves_the_grids_answer(magnesium):
    studies = pb.read_studies(magnesium.studies.table.assign(half=["a", "b"] * 8))
    sampled = pb.adjust(
        studies, moderators="half", priors={"coefficients": pm.Normal.dist(0, 0.02)}
    )
    assert "By importance sampling" in repr(sampled)
    draws = groups_of(sampled.to_idata())["posterior"]
    below = [float((draws["theta"] < x).mean()) for x in numbers(magnesium)]
    # Four Monte Carlo errors, at 400 effective draws.
    assert np.all(np.abs(np.subtract(below, [0.5, 0.025, 0.975])) < [0.1, 0.031, 0.031])
    assert sampled.weights == pytest.approx(magnesium.weights, abs=0.1)


def test_draws_come_as_four_chains_and_each_names_its_way(magnesium, caplog):
    idata = magnesium.to_idata(draws=800, seed=1)
    posterior = groups_of(idata)["posterior"]
    assert posterior["theta"].shape == (4, 200)
    names = np.array(list(magnesium.weights))
    assert (posterior["way_name"].values == names[posterior["rule"].values]).all()
    assert float(az.summary(idata).loc["theta", "r_hat"]) < 1.02
    assert not caplog.records
