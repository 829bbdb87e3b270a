"""Every number and sentence agrees, on data that were built to be hard."""

import csv
import io
import os
import re

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import glmm_pb as pb
from glmm_pb.cli import main
from glmm_pb.support.workers import surviving
from tests.consistency import contradictions
from tests.helpers import REFERENCE

pytestmark = pytest.mark.filterwarnings("ignore:.*(control arm may count|assumes rare)")
GRID = [1, 0.8, 0.5, 0.2]
SHAPES = "plain", "giant", "zero arm", "identical", "two", "one informative", "proportion"


def case(name):
    return REFERENCE / "cases" / f"{name}.csv"


def awkward(seed):
    rng = np.random.default_rng(seed)
    shape = SHAPES[seed % len(SHAPES)]
    count = 2 if shape == "two" else rng.integers(3, 8)
    n = rng.integers(20, 200, (2, count))
    n[:, 0] *= 150 if shape == "giant" else 1
    eta = rng.normal(rng.choice([-1.0, 0.0, 0.6]), rng.choice([0.0, 0.5]), count)
    eta[0] *= shape != "giant"
    y = rng.binomial(n, special.expit(rng.uniform(-3.5, -1.5) + np.outer([1, 0], eta)))
    y[0] *= shape != "zero arm"
    y[:, 1:] *= shape != "one informative"
    if shape == "identical":
        y, n = y[:, [0] * count], n[:, [0] * count]
    options = {"rule": rng.choice(["probit", "probit", "step", "two_sided"]).item()}
    options |= {"level": rng.choice([0.95, 0.9]).item(), "small_sample": bool(rng.random() < 0.3)}
    if shape == "proportion":
        return {"y": y[0], "n": n[0]}, options | {"null": rng.choice([None, -2.0])}
    options |= [{}, {}, {"measure": "RR"}, {"model": "bn"}, {"model": "nn"}][rng.integers(5)]
    return {"y1": y[0], "n1": n[0], "y0": y[1], "n0": n[1]}, options


@pytest.mark.parametrize("seed", range(28))
def test_nothing_contradicts_on_awkward_data(seed):
    data, options = awkward(seed)
    assert contradictions(pb.sensitivity(data, p=GRID, **options)) == []


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("giant_second_mode", {}, ["0.10 to 1.04", "includes the null as published"]),
        ("zero_arm_five", {}, ["0 to 0.0093", "fewer events", "cannot be estimated"]),
        ("zero_arm_two", {}, ["0 to 0.020", "common-effect", "fewer events"]),
        ("zero_arm_two_twin", {}, ["0.021 (0.0026 to 0.085)"]),
        (
            "one_informative",
            {},
            ["0.022 to 0.50", "Only one of the 12"],
        ),
        ("all_significant", {"rule": "step"}, ["on the edge"]),
        ("prediction_inside_ci", {}, ["0.60 to 1.24"]),
        ("giant_significant", {}, ["rests on trials as large", 'exempt="Trial E"']),
        ("proportion_direction", {}, ["showed more events", "weaken in others"]),
        ("null_scale", {"null": 0.3}, ["proportion of 0.5744", "null=-0.8473"]),
        ("hazard_ratios", {}, ["hazard ratio (95% interval)", "0.81 (0.70 to 0.89)"]),
        ("mean_difference_ci", {}, ["7.50 (6.04 to 9.75)"]),
        ("tiny_proportion", {}, ["proportion per million", "5.06 ("]),
        ("rr_common", {"measure": "RR"}, ["risk ratio (95% interval)", " 1.1"]),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_each_hard_case(name, options, said):
    curve = pb.sensitivity(case(name), p=GRID, **options)
    assert [words for words in said if words not in repr(curve)] == []
    assert contradictions(curve) == []


def test_the_first_screen_holds_every_kind_of_advice_beside_the_default_shares():
    trials = {"y1": [2, 0, 40], "n1": [30, 25, 120], "y0": [1, 1, 30], "n0": [30, 25, 120]}
    curve = pb.sensitivity(pd.DataFrame(trials), measure="RR")
    said = 'exempt="Study 3"', "desirable=False", "small_sample=True", "Events are common"
    assert [words for words in said if words not in repr(curve)] == []
    assert contradictions(curve) == []


def test_an_estimate_on_the_edge_is_not_shown_as_its_own_limit():
    text = repr(pb.fit(case("all_significant"), rule="step", p=0.5)).splitlines()[0]
    assert re.search(r"on the edge \(95% CI up to 0\.\d+\)", text)


def test_the_prediction_interval_follows_small_sample():
    usual, wide = (pb.fit(case("prediction_inside_ci"), small_sample=x) for x in (False, True))
    assert wide.prediction_lower < usual.prediction_lower <= usual.profile_lower
    assert wide.prediction_upper > usual.prediction_upper >= usual.profile_upper


def test_ratios_go_in_and_come_out_as_ratios():
    curve = pb.sensitivity(case("hazard_ratios"), p=1)
    assert curve.fits[0].effect == pytest.approx(np.exp(curve.fits[0].theta))
    assert curve.verdict(threshold=0.9).p == pytest.approx(0.797, abs=1e-3)
    with pytest.warns(pb.AnalysisWarning, match="taken as the log of 0.9"):
        assert curve.verdict(threshold=np.log(0.9)).p == curve.verdict(threshold=0.9).p
    assert curve.plot().get_ylabel() == "Hazard ratio"
    named = pb.read_studies(case("ratio_with_se"), columns={"estimate": "OR", "se": "SE"})
    assert re.search(
        r"odds ratio of 0\.81 .*13 unpublished studies.*38%",
        str(pb.sensitivity(named, p=1).verdict()),
    )
    as_before = pb.read_studies(case("ratio_with_se"), columns={"difference": "OR", "se": "SE"})
    assert pb.fit(as_before).effect == pytest.approx(0.82, abs=0.005)


def test_a_rare_proportion_has_exact_intervals_in_the_forest_plot():
    texts = [x.get_text() for x in pb.plot_forest(case("tiny_proportion")).texts]
    for y, n in ((0, 85_000), (4, 900_000)):
        upper = 1e6 * stats.binomtest(y, n).proportion_ci().high
        assert any(text.endswith(f"to {upper:.3g})") for text in texts)
    assert "Proportion per million\n(95% CI)" in texts


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_no_part_of_a_label_is_a_formula_however_the_csv_is_split(capsys, delimiter):
    assert main(["read", str(case("formula_labels")), "--format", "csv"]) == 0
    rows = csv.reader(io.StringIO(capsys.readouterr().out, newline=""), delimiter=delimiter)
    assert [x for row in rows for x in row if x.lstrip().startswith(tuple("=+-@＝"))] == []


def test_a_killed_worker_loses_only_its_own_task():
    def work(k):
        return os._exit(9) if k == 2 else k * k

    found = dict(surviving(work, {k: (k,) for k in range(6)}, 2))
    assert "killed" in str(found.pop(2))
    assert found == {k: k * k for k in (0, 1, 3, 4, 5)}
