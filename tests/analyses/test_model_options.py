"""Moderators, subgroups, exempt studies and a common effect."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import glmm_pb as pb
from glmm_pb.cli import main
from glmm_pb.support.files import groups_of
from tests import brute_force
from tests.data.rows.test_sheets import path_of
from tests.helpers import REFERENCE, load, metafor, reference

PATH = REFERENCE / "data" / "moderated.csv"
FRAME = pd.read_csv(PATH)
FITS = reference("moderated_fits").astype(object).replace(np.nan, None)


@pytest.fixture(scope="module")
def both():
    return pb.fit(PATH, moderators="dose + age")


@pytest.mark.parametrize(
    "row", list(FITS.itertuples()), ids=lambda x: f"{x.moderators} {x.exempt_from} {x.p}"
)
def test_the_reference_maxima(row):
    options = {"moderators": row.moderators, "exempt_from": row.exempt_from, "p": row.p}
    fit = pb.fit(PATH, direction="negative", profile=False, **options)
    assert fit.loglik >= row.loglik - 1e-4
    assert (fit.theta, fit.tau) == pytest.approx((row.theta, row.tau), abs=0.005)
    expected = [x for x in (row.dose, row.age) if x is not None]
    assert fit.term_values == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(("data", "what", "expected"), metafor(["moderated_bn", "moderated_nn"]))
def test_moderators_equal_metafors(data, what, expected):
    fit = pb.fit(load(data), moderators="dose + age", model=what[-2:])
    found = dict(zip(("dose", "age"), fit.coefficients["estimate"], strict=True))
    assert found | {"tau": fit.tau} == pytest.approx(expected, abs=2e-3)


def test_the_likelihood_with_moderators_and_exempt_studies_equals_brute_force():
    head = FRAME.head(5)
    point = {"tau": 0.4, "beta": -1.2, "p": 0.6}
    means = -0.5 + 0.03 * (head["age"] - head["age"].mean())
    counts = head[["y1", "n1", "y0", "n0"]].to_dict("list")
    expected = brute_force.log_likelihood(counts, "hn", means, **point, exempt=[0, 3])
    options = {"moderators": "age", "coefficients": {"age": 0.03}, "exempt": ["Trial A", "trial d"]}
    assert pb.log_likelihood(head, theta=-0.5, **point, **options) == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize("rule", ["probit", "step", "two_sided"])
def test_a_coefficients_tipping_point_is_where_its_interval_reaches_zero(rule):
    options = {"moderators": "dose", "rule": rule}
    (row,) = pb.fit(PATH, **options).coefficients.itertuples()
    assert (row.term, row.profile_lower < row.estimate < row.profile_upper < 0) == (
        "dose[strong]",
        True,
    )
    p = row.tipping_p if row.status == "found" else 0.3
    upper = pb.fit(PATH, p=p, profile=False, **options).coefficients["profile_upper"][0]
    assert upper == pytest.approx(0, abs=2e-3) if row.status == "found" else upper < 0


def test_a_profile_limit_is_where_the_likelihood_falls_to_the_cut_off():
    fit = pb.fit(PATH, moderators="age", common=True)
    size = {"coefficients": {"age": fit.coefficients["profile_upper"][0]}, "moderators": "age"}
    heights = [
        pb.log_likelihood(PATH, theta=x, tau=0, **size)
        for x in fit.theta + np.arange(-0.2, 0.2, 0.01)
    ]
    assert 2 * (fit.loglik - max(heights)) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=5e-3)


def test_a_formula_takes_any_header_and_runs_no_code(both, tmp_path):
    frame = FRAME.rename(columns={"age": "mean age (years)", "dose": "class"})
    for formula in ("class + mean age (years)", "~ `class`+`mean age (years)`"):
        assert pb.fit(frame, moderators=formula, profile=False).loglik == pytest.approx(both.loglik)
    terms = pb.fit(PATH, moderators="dose * log(age)", profile=False).problem.moderators.terms
    assert terms == ("dose[strong]", "log(age)", "dose[strong]:log(age)")
    proof = tmp_path / "ran"
    for attack in (f"open('{proof}', 'w')", f"{{open('{proof}', 'w')}}", "age(dose)", "I(age**2)"):
        with pytest.raises(pb.InputError):
            pb.fit(PATH, moderators=f"dose + {attack}")
    assert not proof.exists()


@pytest.mark.parametrize(
    ("column", "formula", "message"),
    [
        (FRAME["age"].mask(FRAME.index == 2), "z", 'Column "z" has a missing value.*Trial C'),
        (1, "z", 'Column "z" is constant'),
        (2 * FRAME["age"] + 1, "age + z", '"z" cannot be estimated.*collinear'),
        (FRAME["study"], "z", "too few studies"),
        (["12 mg", *range(15)], "z", r'not for Trial A \("12 mg"\)'),
        (1, "dosee", 'Did you mean "dose"'),
    ],
)
def test_a_bad_moderator_is_named(column, formula, message):
    with pytest.raises(pb.InputError, match=message):
        pb.fit(FRAME.assign(z=column), moderators=formula)


def test_what_cannot_take_an_option_refuses_it_by_name():
    with pytest.raises(pb.InputError, match=r"moderators.*sample"):
        pb.fit(PATH, moderators="dose", bayes=True)
    with pytest.raises(pb.InputError, match=r"moderators.*sample"):
        pb.sensitivity(PATH, moderators="dose", p=1).adjusted()
    with pytest.raises(pb.InputError, match="exempt_from"):
        pb.heckman_sensitivity(PATH, exempt_from=400)
    with pytest.raises(pb.InputError, match="common"):
        pb.registry_fit(PATH, sizes=[100], common=True)
    with pytest.raises(pb.InputError, match='Did you mean "Trial A"'):
        pb.fit(PATH, exempt="Trail A")


def test_subgroups_are_the_model_with_one_category():
    result = pb.subgroups(PATH, by="dose", p=[1, 0.6])
    for p, rows in result.table.groupby("p"):
        fit = pb.fit(PATH, moderators="dose", p=p, profile=False)
        assert rows["theta"].mean() == pytest.approx(fit.theta, abs=2e-3)
        assert rows["theta"].diff().iloc[1] == pytest.approx(fit.term_values[0], abs=2e-3)
        deviance = 2 * (fit.loglik - pb.fit(PATH, p=p, profile=False).loglik)
        assert rows["p_value"].iloc[0] == pytest.approx(stats.chi2.sf(deviance, 1), rel=1e-3)
    labels = [x.get_text() for x in result.plot().get_yticklabels()]
    assert (labels[0], labels[9], labels[11]) == ("mild", "Subgroup", "strong")
    assert labels[10].startswith("Adjusted for bias")
    # With priors that say little and no bias, each group's estimate is near the likelihood's.
    wide = {"theta": pm.Normal.dist(0, 10)}
    plain = pb.subgroups(PATH, by="dose", p=1, ensemble="none=1", priors=wide)
    assert plain.adjusted["theta"].tolist() == pytest.approx(plain.table["theta"], abs=0.05)


def test_under_a_common_effect_each_subgroup_is_its_own_fit_even_with_no_event_in_an_arm():
    frame = FRAME.assign(y1=FRAME["y1"].where(FRAME["dose"] == "mild", 0))
    table = pb.subgroups(frame, by="dose", p=1, common=True).table
    for row, (_, part) in zip(table.itertuples(), frame.groupby("dose"), strict=True):
        fit = pb.fit(part, common=True)
        assert (row.theta, row.profile_lower, row.profile_upper) == pytest.approx(
            (fit.theta, fit.profile_lower, fit.profile_upper), abs=1e-4
        )


def test_a_cochrane_analysis_brings_its_own_subgroups(catheters):
    assert pb.subgroups(path_of("no_totals"), p=1).table["subgroup"].tolist() == ["Death", "Rash"]
    with pytest.raises(pb.InputError, match="same subjects"):
        pb.subgroups(path_of("cochrane_subgroups"), p=1)
    with pytest.raises(pb.InputError, match="their column as by"):
        pb.subgroups(catheters)


def test_a_moderator_follows_its_study_through_pairing():
    arms = [
        [x.study, arm, y, n, x.dose, x.age + (arm == "placebo")]
        for x in FRAME.itertuples()
        for arm, y, n in (("drug", x.y1, x.n1), ("placebo", x.y0, x.n0))
    ]
    frame = pd.DataFrame(arms, columns=["study", "arm", "y", "n", "level", "age"])
    assert pb.fit(frame, moderators="level").loglik == pytest.approx(-33.76312, abs=1e-4)
    with pytest.raises(pb.InputError, match="more than one value"):
        pb.fit(frame, moderators="age")


def test_a_common_effect(catheters):
    fit = pb.fit(catheters, common=True)
    assert (fit.theta, fit.se_theta, fit.tau) == pytest.approx((-1.22356, 0.22403, 0), abs=1e-5)
    assert [x.name for x in pb.build_model(catheters, common=True).free_RVs] == ["theta"]
    for rule in ("probit", "step"):
        fit = pb.fit(catheters, common=True, p=0.5, rule=rule)
        assert (fit.tau, fit.profile_lower < fit.theta < fit.profile_upper) == (0, True)


def test_if_every_study_is_exempt_only_p_of_one_exists(catheters, tmp_path):
    curve = pb.sensitivity(catheters, exempt_from=1)
    assert (len(curve), "Every study is exempt" in repr(curve)) == (1, True)
    assert not {"probit", "step", "two_sided"} & curve.adjusted().weights.keys()
    assert pb.adjust(catheters, exempt_from=1, ensemble="selection").weights == {"none": 1}
    assert pb.report(catheters, tmp_path / "a.html", exempt_from=1).exists()
    with pytest.raises(pb.InputError, match="only p = 1"):
        pb.fit(catheters, p=0.5, exempt_from=1)


def test_exempting_the_giant_steadies_the_estimate():
    path = REFERENCE / "cases" / "giant_significant.csv"
    curve = pb.sensitivity(path, exempt="Trial E", p=[1, 0.5, 0.1])
    assert curve.table["effect"].between(0.65, 0.75).all()
    assert "rests on trials" not in repr(curve)


def test_the_bubble_plot_has_the_fitted_line(both):
    x, y = pb.plot_bubble(both, moderator="age").lines[0].get_data()
    assert np.polyfit(x - FRAME["age"].mean(), y, 1) == pytest.approx([0.08226, -0.88338], abs=1e-3)
    assert [x.get_text() for x in pb.plot_bubble(both).get_xticklabels()] == ["mild", "strong"]


@pytest.mark.filterwarnings("ignore:Do not trust the run")
def test_a_posterior_with_the_new_options_is_format_3_and_opens_whole(tmp_path):
    options = {"moderators": "dose", "exempt": "Trial A", "common": True, "p": 0.7}
    run = {"draws": 150, "tune": 150, "chains": 1, "seed": 1}
    posterior = pb.sample(FRAME.assign(private="secret"), **options, **run)
    posterior.save(tmp_path / "a.nc")
    loaded = pb.load_posterior(tmp_path / "a.nc")
    draws = groups_of(loaded.idata)["posterior"]
    assert json.loads(draws.attrs["glmm_pb"])["format_version"] == 3
    assert "secret" not in draws.attrs["glmm_pb"]
    assert repr(loaded) == repr(posterior)
    assert "dose[strong]" in repr(loaded)
    assert draws["p_select"][..., 0].values == pytest.approx(1)
    assert -2 < float(draws["coefficients"].mean()) < -0.8


def test_the_commands_and_the_report(capsys, tmp_path):
    assert main(["subgroups", str(PATH), "--by", "dose", "--p", "1", "--format", "json"]) == 0
    assert [x["subgroup"] for x in json.loads(capsys.readouterr().out)["results"]] == [
        "mild",
        "strong",
    ]
    assert main(["sensitivity", str(PATH), "--moderators", "dose", "--p", "1"]) == 0
    assert "dose: strong against mild  0.309" in capsys.readouterr().out
    assert main(["adjust", str(PATH), "--exempt-from", "450", "--common", "--format", "json"]) == 0
    found = json.loads(capsys.readouterr().out)["adjusted"]["theta"]
    assert found == pb.adjust(PATH, exempt_from=450, common=True).theta
    for options, words in (
        ({"moderators": "age"}, "age, per unit"),
        ({"by": "dose"}, "subgroups of dose differ"),
    ):
        page = pb.report(PATH, tmp_path / "a.html", p=[1, 0.7], **options).read_text("utf-8")
        assert words in page
