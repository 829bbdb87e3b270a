"""Means and SDs, and the usual methods, against metafor."""

import io

import numpy as np
import pandas as pd
import pytest

import glmm_pb as pb
from tests.data.samples import cochrane_package
from tests.helpers import REFERENCE, load, reference

MEANS = pd.read_csv(REFERENCE / "data" / "means.csv")
ROLES = ["mean1", "sd1", "n1", "mean0", "sd0", "n0"]


@pytest.mark.parametrize("row", list(reference("classical").itertuples(index=False)), ids=str)
def test_metafor(row):
    studies = load(row.data)
    if row.method == "ml":
        # metafor's limits take tau as known, where the Laplace interval does not.
        assert pb.fit(studies, measure=row.measure).theta == pytest.approx(row.theta, abs=1e-4)
        return
    found = pb.classical(studies, measure=row.measure).table.set_index("method").loc[row.method]
    assert found[["theta", "lower", "upper"]].tolist() == pytest.approx(row[3:], abs=1e-4)


def test_the_usual_methods_at_their_edges():
    none = pb.classical({"y1": [0, 0], "n1": [9, 20], "y0": [0, 0], "n0": [9, 20]})
    assert none.table["theta"].isna().all()
    one_arm = pb.classical({"y1": [0, 0, 0], "n1": [9, 20, 30], "y0": [1, 2, 3], "n0": [9, 20, 30]})
    assert one_arm.table["effect"][0] == 0
    assert np.isfinite(one_arm.table["lower"][1:]).all()
    assert "no finite estimate" in str(one_arm)
    with pytest.raises(pb.InputError, match="risk difference needs events"):
        pb.classical(MEANS, measure="RD")


def test_a_rate_ratio_is_a_risk_ratio_among_very_many():
    days = pb.load_example("catheter_days").table
    many = days.assign(n1=days["t1"] * 1e4, n0=days["t0"] * 1e4).drop(columns=["t1", "t0"])
    rates, risks = pb.classical(days).table, pb.classical(many, measure="RR").table
    assert rates["lower"].tolist() == pytest.approx(risks["lower"].tolist(), abs=1e-4)


def test_the_details_say_which_usual_methods_differ():
    details = pb.adjust(pb.load_example("magnesium")).details()
    assert "Mantel–Haenszel, Peto and DerSimonian–Laird differ from our estimate" in details


@pytest.mark.parametrize(
    "headers",
    [
        "m1i sd1i n1i m2i sd2i n2i",
        "mean.e sd.e n.e mean.c sd.c n.c",
        "Mean_treatment SD_treatment N_treatment Mean_control SD_control N_control",
        "meanT sdT nT meanC sdC nC",
    ],
)
def test_the_usual_headers(headers):
    renamed = MEANS.set_axis(["study", *headers.split()], axis=1)
    pd.testing.assert_frame_equal(pb.read_studies(renamed).table, MEANS)


@pytest.mark.parametrize("form", ["{} ({})", "{} ± {}", "{}+/-{}"])
def test_a_mean_and_its_sd_in_one_cell(form):
    frame = MEANS.assign(mean1=MEANS["mean1"] - 12.05)
    cells = {"study": frame["study"]}
    for side, arm in (("1", "Drug"), ("0", "Placebo")):
        cells[f"{arm} mean (SD)"] = list(map(form.format, frame[f"mean{side}"], frame[f"sd{side}"]))
        cells[f"{arm} N"] = frame[f"n{side}"]
    pd.testing.assert_frame_equal(pb.read_studies(cells).table, frame)


def test_two_treated_arms_are_pooled_as_their_subjects_would_be():
    rng = np.random.default_rng(0)
    people = {
        arm: rng.normal(mean, 2, n)
        for arm, mean, n in (("low", 1, 9), ("high", 4, 14), ("placebo", 0, 12))
    }
    rows = [[x, arm, y.mean(), y.std(ddof=1), len(y)] for x in "AB" for arm, y in people.items()]
    studies = pb.read_studies(pd.DataFrame(rows, columns=["study", "arm", "mean", "SD", "n"]))
    both = np.concatenate([people["low"], people["high"]])
    assert studies.table.loc[0, ROLES[:3]].tolist() == pytest.approx(
        [both.mean(), both.std(ddof=1), 23]
    )


def test_standard_errors_are_converted_if_named_and_questioned_if_not():
    errors = MEANS.assign(**{f"sd{x}": MEANS[f"sd{x}"] / MEANS[f"n{x}"] ** 0.5 for x in "10"})
    named = errors.rename(columns={"sd1": "SE treated", "sd0": "SE control"})
    pd.testing.assert_frame_equal(pb.read_studies(named).table, MEANS)
    with pytest.warns(pb.AnalysisWarning, match="as standard errors do"):
        pb.read_studies(errors)
    for k in range(len(MEANS)):
        one = MEANS.copy()
        one.loc[k] = errors.loc[k]
        with pytest.warns(pb.AnalysisWarning, match=f"SD of {MEANS['study'][k]} is so small"):
            pb.read_studies(one)
    with pytest.raises(pb.InputError, match=r'Cedar.*"-5.9" is negative, which no SD is'):
        pb.read_studies(MEANS.replace(5.9, -5.9))


def test_g_is_free_of_each_studys_unit_and_its_precision_of_its_result():
    units = np.geomspace(1, 50, len(MEANS))
    rescaled = MEANS.assign(**{x: MEANS[x] * units for x in ROLES if x[0] != "n"})
    answer = pb.adjust(MEANS, measure="SMD")
    assert pb.adjust(rescaled, measure="SMD").theta == pytest.approx(answer.theta, abs=1e-6)
    assert answer.mixture.s0**2 == pytest.approx((1 / MEANS["n1"] + 1 / MEANS["n0"]).values)
    with pytest.warns(pb.AnalysisWarning, match='measure="SMD"'):
        pb.fit(rescaled)


def test_a_review_that_standardises_is_read_so():
    studies = pb.read_studies(io.BytesIO(cochrane_package()), analysis="1.2")
    assert "weight  standardised mean difference" in str(pb.adjust(studies))
    assert "weight  mean difference" in str(pb.adjust(studies, measure="MD"))


@pytest.mark.parametrize("measure", ["MD", "SMD"])
def test_every_analysis_takes_means(measure, tmp_path):
    frame = MEANS.assign(dose=["low", "high"] * 4, age=np.arange(8.0) ** 2)
    answer = pb.adjust(frame, measure=measure, exempt_from=400)
    answer.save(tmp_path / "a.nc")
    assert str(pb.load_answer(tmp_path / "a.nc")) == str(answer)
    results = [
        answer,
        answer.check(),
        pb.subgroups(frame, by="dose", measure=measure, p=[1, 0.5]),
        pb.leave_one_out(frame.head(4), measure=measure),
        pb.fit(frame, moderators="age", measure=measure, p=0.8),
        pb.trim_and_fill(frame, measure=measure),
        pb.worst_case_bound(frame, measure=measure),
    ]
    assert not any("events" in str(result) for result in results)
    assert "11.2 (6.1), 18" in [x.get_text() for x in pb.plot_forest(frame, answer).texts]
    assert pb.plot_funnel(frame, answer=answer).get_xlabel().endswith("ean difference")
