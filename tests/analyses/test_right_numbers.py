"""Data on which a plausible analysis gives a wrong number with no warning."""

import io
import json
import zipfile

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glmm_pb as pb
from glmm_pb.cli import main
from glmm_pb.data.cochrane.graph_labels import higher_is_better
from tests.helpers import REFERENCE, load

CASES = REFERENCE / "cases"
PACKAGE = CASES / "CD000000-dataPackage.zip"


def case(name):
    return pd.read_csv(CASES / f"{name}.csv")


@pytest.mark.parametrize("model", [None, "sn", "hsn"])
def test_trials_with_no_events_say_nothing_of_a_risk_ratio(model):
    tied = case("rr_double_zero")
    assert pb.adjust(tied, measure="RR", model=model).effect == pytest.approx(1, abs=0.005)
    common = pd.DataFrame({"y1": [30, 12, 40], "n1": 100, "y0": [41, 25, 44], "n0": 100})
    both = pd.concat([common, tied[2:].drop(columns="study")])
    fits = [pb.fit(x, measure="RR", model=model) for x in (common, both)]
    assert fits[1].theta == pytest.approx(fits[0].theta, abs=1e-6)
    assert fits[1].se_theta == pytest.approx(fits[0].se_theta, rel=1e-4)


def test_one_small_trial_does_not_change_the_model_of_the_rest():
    below, above = (pb.fit(case(f"switch_{x}"), measure="RR") for x in ("below", "above"))
    assert above.effect == pytest.approx(below.effect, rel=0.02)
    assert above.effect == pytest.approx(0.067, rel=0.1)


@pytest.mark.parametrize("seed", range(8))
def test_one_patient_hardly_moves_a_risk_ratio_as_a_trial_changes_model(seed):
    rng = np.random.default_rng([36, seed])
    n = rng.integers(80, 400, 7)
    sparse = pd.DataFrame({"y1": rng.binomial(n, 0.004), "n1": n, "y0": rng.binomial(n, 0.015)})
    y1, y0 = rng.integers(5, 30, 2)
    # The first trial's risk is exactly 10%, and one more patient takes it under.
    size = 5 * (y1 + y0)
    firsts = [{"y1": [y1], "n1": size, "y0": y0, "n0": n0} for n0 in (size, size + 1)]
    fits = [pb.fit(pd.concat([pd.DataFrame(x), sparse.assign(n0=n)]), measure="RR") for x in firsts]
    assert [fit.model for fit in fits] == ["hsn", "hn"]
    assert abs(fits[0].theta - fits[1].theta) < 0.1 * (
        fits[1].profile_upper - fits[1].profile_lower
    )


def test_each_trial_of_a_mixed_risk_ratio_has_its_own_models_likelihood():
    table = case("switch_above")
    given = {"theta": -0.8, "tau": 0.4, "measure": "RR"}
    design, y = pb.ops.prepare(table, measure="RR", model="sn")
    normal = pb.ops.log_marginal(design, y, -0.8, 0.4).eval(mode="FAST_COMPILE")[0]
    counted = pb.log_likelihood(table[1:], model="hn", **given)
    assert pb.log_likelihood(table, **given) == pytest.approx(normal + counted, abs=1e-9)


def test_a_subgroups_adjusted_estimate_does_not_depend_on_the_order_of_the_rows():
    first, second = (
        pb.subgroups(case(f"subgroups_order_{x}"), by="region", p=1).adjusted.set_index("subgroup")
        for x in "ab"
    )
    pd.testing.assert_frame_equal(first, second.loc[first.index], rtol=1e-5)


@pytest.mark.parametrize("formula", ["region", "region + age", "region * age"])
def test_no_category_is_special_in_the_prior(formula):
    table = load("moderated").table.assign(age=np.arange(16.0) ** 1.3)

    def covariance_of_means(names):
        regions = np.repeat(names, [7, 5, 4])
        model = pb.build_model(table.assign(region=regions), moderators=formula)
        terms = model["moderators"].get_value()
        prior = model["coefficients"].owner
        spread = prior.op.dist_params(prior)[1].eval(mode="FAST_COMPILE")
        return terms @ spread @ terms.T

    expected = covariance_of_means(["a", "b", "c"])
    np.testing.assert_allclose(covariance_of_means(["z", "b", "a"]), expected, atol=1e-9)


@pytest.fixture(scope="module")
def harm():
    """Invented trials of a rare harm, most of whose controls had no event."""
    y1 = [2, 1, 3, 1, 0, 2, 5, 1, 2, 14, 25, 1]
    y0 = [0, 0, 1, 0, 1, 0, 2, 0, 0, 8, 17, 0]
    n = np.array([350, 200, 700, 110, 230, 280, 440, 100, 400, 2600, 1500, 150])
    return pb.read_studies({"y1": y1, "n1": n, "y0": y0, "n0": n})


@pytest.mark.parametrize("swapped", [False, True])
def test_the_interval_for_a_harm_covers_the_side_that_hides_it(harm, swapped):
    # With the arms swapped, too few cures are the same harm.
    names = {"y1": "y0", "y0": "y1"} if swapped else {}
    studies = harm.table.rename(columns=names)
    curve = pb.sensitivity(studies, p=[1, 0.5], desirable=swapped)
    hidden = pb.fit(studies, p=0.5, direction="positive" if swapped else "negative")
    limit = hidden.profile_lower if swapped else hidden.profile_upper
    assert abs(limit) > abs(curve.fits[1].profile_lower if swapped else curve.fits[1].profile_upper)
    (row,) = (x for x in repr(curve).splitlines() if x.lstrip().startswith("50%"))
    assert float(row.split()[-3 if swapped else -1]) == pytest.approx(np.exp(limit), rel=0.02)
    compared = pb.compare(curve).table.query("p == 0.5 and method == 'profile'")
    assert compared[["lower", "upper"]].abs().max(axis=None) == pytest.approx(abs(limit))
    for ax in (curve.plot(), curve.adjusted().plot()):
        lines = [np.ravel(x.get_ydata()) for x in ax.lines]
        bands = [path.vertices[:, 1] for x in ax.collections for path in x.get_paths()]
        assert np.isclose(np.concatenate(lines + bands).astype(float), limit).any()
        plt.close(ax.figure)


def test_a_direction_that_is_given_is_the_only_one(harm):
    curve = pb.sensitivity(harm, p=[1, 0.5], desirable=False, direction="positive")
    assert set(pb.compare(curve).table["direction"]) == {"positive"}


def test_a_median_control_risk_of_zero_gives_way_to_the_pooled_one(harm, tmp_path, capsys):
    effects = pb.adjust(harm, p=1).absolute()
    assert effects["control_risk"][0] == harm["y0"].sum() / harm["n0"].sum()
    assert effects["control_risk_source"][0] == "pooled"
    harm.table.to_csv(tmp_path / "harm.csv", index=False)
    assert main(["adjust", str(tmp_path / "harm.csv"), "--absolute", "--p", "1"]) == 0
    assert "the pooled risk, since no control" in capsys.readouterr().out
    with pytest.raises(pb.InputError, match="No control had an event"):
        pb.adjust(harm.table.assign(y0=0), p=1).absolute()


def test_the_funnel_of_hedges_g_takes_its_precision_from_the_sizes():
    table = case("smd_no_bias")
    studies = pb.read_studies(table)
    assert pb.egger_test(table, measure="SMD").p_value == pytest.approx(0.30, abs=0.005)
    sizes = np.sqrt(1 / studies["n1"] + 1 / studies["n0"])
    filled = pb.trim_and_fill(table, measure="SMD", side="left")
    assert filled.filled and set(np.round(filled.filled_se, 12)) <= set(np.round(sizes, 12))


def test_eggers_test_of_hedges_g_keeps_its_size():
    rng = np.random.default_rng(36)
    p_values = []
    for _ in range(200):
        n = rng.integers(10, 60, 30)
        sd = np.sqrt(stats.chi2.rvs(n - 1, size=(2, 30), random_state=rng) / (n - 1))
        means = rng.normal([[1.2], [0]], n**-0.5)
        table = {"mean1": means[0], "sd1": sd[0], "n1": n, "mean0": means[1], "sd0": sd[1], "n0": n}
        p_values.append(pb.egger_test(table, measure="SMD").p_value)
    assert np.mean(np.array(p_values) < 0.05) < 0.1


@pytest.mark.parametrize("measure", ["OR", "RR"])
def test_revmans_mantel_haenszel_is_given_where_a_zero_cell_makes_it_differ(measure):
    table = case("revman_zero_cells")
    rows = pb.classical(table, measure=measure).table.set_index("method")["effect"]
    added = 0.5 * (table["y1"] == 0)
    a, c = table["y1"] + added, table["y0"] + added
    n1, n0 = table["n1"] + 2 * added, table["n0"] + 2 * added
    b, d = (n1 - a, n0 - c) if measure == "OR" else (n1, n0)
    expected = (a * d / (n1 + n0)).sum() / (b * c / (n1 + n0)).sum()
    assert rows.index[-1] == "mantel_haenszel_revman"
    assert rows.iloc[-1] == pytest.approx(expected) == pytest.approx(0.27, abs=0.01)
    assert rows["mantel_haenszel"] == pytest.approx(0.11, abs=0.005)
    assert "mantel_haenszel_revman" not in set(pb.classical(table.assign(y1=1)).table["method"])


@pytest.mark.parametrize(
    ("left", "right", "treated", "control", "expected"),
    [
        ("Favours surgery", "Favours conservative treatment", "Surgical", "Conservative", None),
        ("Favours new treatment", "Favours old treatment", "Treatment", "Control", None),
        ("Favours no drug", "Favours drug", "Drug", "Placebo", None),
        ("Favours drug", "Favours usual care", "Aspirin", "No drug", None),
        ("Favours [experimental]", "Favours [control]", "Experimental", "Control", None),
        ("Favours control", "Favours control", "Drug", "Control", None),
        ("Favours no drain", "Favours drain", "Drain", "No drain", True),
        ("Favours aspirin", "favors placebo", "Aspirin 75 mg", "Placebo", False),
        ("Favours surgery", "Favours treatment", "Surgery", "Conservative treatment", False),
    ],
)
def test_graph_labels_count_only_if_they_name_the_arms(left, right, treated, control, expected):
    assert higher_is_better(left, right, treated, control) is expected


def sides(ax):
    texts = [text.get_text() for text in ax.texts if {"←", "→"} & set(text.get_text())]
    plt.close(ax.figure)
    return " ".join(texts)


def test_what_graph_labels_imply_is_said(tmp_path):
    unclear = CASES / "deaths_called_good.rm5"
    assert "Favours" not in sides(pb.plot_forest(unclear))
    text = unclear.read_text("utf-8").replace("surgery", "surgical").replace(" treatment", "")
    (tmp_path / "clear.rm5").write_text(text, "utf-8")
    assert sides(pb.plot_forest(tmp_path / "clear.rm5")).startswith("← Favours\nSurgical")
    assert "imply that the events are bad" in repr(pb.adjust(tmp_path / "clear.rm5"))


def test_no_side_is_favoured_until_we_are_told():
    assert "Favours" not in sides(pb.plot_forest(PACKAGE))
    assert sides(pb.plot_forest(PACKAGE, desirable=True)).startswith("← Favours\nPlacebo")
    assert sides(pb.plot_forest(PACKAGE, desirable=False)).startswith("← Favours\ntreatment")


@pytest.mark.filterwarnings("ignore::glmm_pb.AnalysisWarning")
def test_a_packages_report_has_every_outcome_and_counts_its_trials(tmp_path):
    package = tmp_path / "review.zip"
    package.write_bytes(PACKAGE.read_bytes())
    with zipfile.ZipFile(package, "a") as archive:
        labels = "".join(f"Trial {x},2000\n" for x in "ABCDEFGHIJK")
        archive.writestr("CD0-study-data/CD0-study-information.csv", f"Study,Year\n{labels}")
    text = pb.report(package, tmp_path / "report.html", p=[1, 0.5]).read_text("utf-8")
    assert "1.1 Cured" in text and "1.2 Pain" in text
    assert "8 of the 11 included trials" in text and "4 of the 11 included trials" in text
    assert "list no trial without a result" not in text


def test_a_report_of_a_screen_refuses_options_that_it_cannot_use(catheters, tmp_path):
    screen = pb.screen(catheters.table.assign(outcome="infection"), by="outcome", level=0.9)
    for name, value in {"level": 7, "model": "nonsense", "p": [1, 0.5], "by": "x"}.items():
        with pytest.raises(pb.InputError, match=name):
            pb.report(screen, tmp_path / "report.html", **{name: value})
    assert "90% confidence" in pb.report(screen, tmp_path / "r.html", level=0.9).read_text("utf-8")
    with pytest.raises(pb.InputError, match="profile is for one outcome"):
        pb.report(REFERENCE / "data" / "review.csv", tmp_path / "report.html", profile=False)


def test_the_csv_of_adjust_ends_with_the_headline(capsys):
    printed = {}
    for form in ("csv", "json"):
        assert main(["adjust", "--example", "magnesium", "--p", "1", "0.5", "--format", form]) == 0
        printed[form] = capsys.readouterr().out
    table = pd.read_csv(io.StringIO(printed["csv"]))
    adjusted = json.loads(printed["json"])["adjusted"]
    assert list(table["p"]) == [1, 0.5]
    assert list(table["adjusted_effect"]) == pytest.approx([adjusted["effect"]] * 2)


def test_unreported_trials_have_the_limit_of_any_other(catheters):
    def sheet(count):
        silent = pd.DataFrame({"study": [f"U{k}" for k in range(count)], "n1": 50, "n0": 50})
        return pd.concat([catheters.table, silent])

    with pytest.raises(pb.InputError, match="10,000"):
        pb.read_studies(sheet(10_001))
    with pytest.warns(pb.AnalysisWarning), pytest.raises(pb.InputError, match="10,000"):
        pb.adjust(sheet(2), sizes=[100] * 9_999)


@pytest.mark.parametrize(
    "trials",
    [
        {"y1": [4, 74], "n1": [14, 76], "y0": [19, 74], "n0": [58, 77]},
        {"y1": [3, 40, 9], "n1": [9, 80, 200], "y0": [21, 35, 0], "n0": [50, 80, 190]},
    ],
)
def test_a_risk_ratio_settles_where_a_shift_takes_a_risk_to_one(trials):
    answer = pb.adjust(trials, measure="RR")
    assert not answer.flags
    assert answer.bayes_factor < 10
    assert answer.upper - answer.lower > 0.5
