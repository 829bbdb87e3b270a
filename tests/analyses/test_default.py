"""The default answer on the field's two textbook cases, and on cases that misled an average."""

import re

import numpy as np
import pandas as pd
import pytest

import glmm_pb as pb
from glmm_pb.cli import main
from tests.analyses.test_hard_cases import SWAPPED, case, numbers
from tests.helpers import REFERENCE, load


def test_magnesium_falls_and_streptokinase_stands():
    magnesium, streptokinase = (pb.adjust(load(x)) for x in ("magnesium", "streptokinase"))
    assert magnesium.lower < 0 < magnesium.upper
    assert streptokinase.upper < 0
    text = repr(magnesium)
    assert "fewer events with treatment than with control is 82%" in text
    assert "small-study effects       72%  0.85 (0.45 to 1.19)" in text
    assert len(text.splitlines()) <= 13
    assert magnesium.ways["prior"].tolist() == pytest.approx(
        np.array([6, 6, 3, 3, 12, 2, 2, 2]) / 36
    )


def test_one_event_cannot_flip_the_answer():
    below, above = (case(f"near_null_{x}") for x in (100, 101))
    one, other = pb.adjust(below), pb.adjust(above)
    assert numbers(one) == pytest.approx(numbers(other), abs=0.02)
    mirrored = pb.adjust(below.rename(columns=SWAPPED))
    assert numbers(one) == pytest.approx(-numbers(mirrored)[[0, 2, 1]], abs=2e-3)


@pytest.mark.parametrize("measure", ["OR", "RR"])
def test_trials_with_no_events_change_nothing(measure):
    plain, more = (pb.adjust(case(x), measure=measure) for x in ("base", "double_zero_unbalanced"))
    assert numbers(more) == pytest.approx(numbers(plain), abs=2e-3)
    assert more.weights == pytest.approx(plain.weights, abs=2e-3)


@pytest.mark.parametrize("name", ["tau_large", "giant"])
def test_what_the_priors_did_is_a_row_of_the_table(name):
    answer = pb.adjust(case(name), p=1)
    rows = dict(re.findall(r"^ *(as published|no bias) .*?([\d.]+) \(", repr(answer), re.M))
    unbiased = np.exp(answer.by_account[0].estimate.theta)
    assert float(rows["no bias"]) == pytest.approx(unbiased, rel=0.05)
    assert float(rows["as published"]) == pytest.approx(pb.fit(case(name)).effect, rel=0.05)


def test_studies_of_one_size_cannot_show_small_study_effects():
    equal = {"log odds ratio": [-0.9, -0.2, 0.1, -0.5, -0.4], "se": [0.3] * 5}
    ways = pb.adjust(equal, ensemble="normal").ways
    rows = ways.set_index("way")[["probability", "theta", "lower", "upper"]]
    assert rows.loc["small_study"].tolist() == pytest.approx(rows.loc["none"].tolist(), abs=2e-3)


def test_a_harm_may_have_been_hidden(catheters):
    harm = catheters.table.rename(columns=SWAPPED)
    unsaid, bad, good = (pb.adjust(harm, desirable=x) for x in (None, False, True))
    assert bad.theta > unsaid.theta + 0.05
    assert numbers(good) == pytest.approx(numbers(unsaid), abs=2e-3)
    assert "desirable=False" in repr(unsaid)
    assert "given that the events are bad" in repr(bad)
    assert pb.sensitivity(harm, p=1, desirable=False).adjusted().theta == bad.theta
    mirrored = pb.adjust(catheters, desirable=True)
    assert numbers(bad) == pytest.approx(-numbers(mirrored)[[0, 2, 1]], abs=2e-3)


def test_screen_takes_it_for_each_outcome(catheters):
    harm = catheters.table.rename(columns=SWAPPED)
    sheet = pd.concat([harm.assign(outcome=name) for name in ("bleeding", "cure")])
    table = pb.screen(sheet, by="outcome", desirable={"bleeding": False}).table.set_index(
        "analysis"
    )
    assert table.loc["bleeding", "adjusted_theta"] == pb.adjust(harm, desirable=False).theta
    assert table.loc["cure", "adjusted_theta"] == pb.adjust(harm).theta
    with pytest.raises(pb.InputError, match="no such analysis"):
        pb.screen(sheet, by="outcome", desirable={"bleed": False})


@pytest.mark.parametrize(
    ("left", "right", "desirable"),
    [
        ("Favours aspirin", "Favours placebo", False),
        ("Favours treatment", "Favours control", None),
        ("Favours placebo", "Favours aspirin", True),
        ("Favours A", "Favours B", None),
    ],
)
def test_a_cochrane_file_says_it_by_its_graph_labels(tmp_path, left, right, desirable):
    rows = "".join(
        f'<DICH_DATA STUDY_ID="s{k}" EVENTS_1="{k + 3}" TOTAL_1="50" EVENTS_2="2" TOTAL_2="5{k}"/>'
        for k in range(3)
    )
    labels = "<GROUP_LABEL_1>Aspirin</GROUP_LABEL_1><GROUP_LABEL_2>Placebo</GROUP_LABEL_2>"
    labels += f"<GRAPH_LABEL_1>{left}</GRAPH_LABEL_1><GRAPH_LABEL_2>{right}</GRAPH_LABEL_2>"
    (tmp_path / "a.rm5").write_text(
        '<COCHRANE_REVIEW><ANALYSES_AND_DATA><COMPARISON NO="1"><NAME>Drug</NAME>'
        f'<DICH_OUTCOME NO="1"><NAME>Event</NAME>{labels}{rows}</DICH_OUTCOME>'
        "</COMPARISON></ANALYSES_AND_DATA></COCHRANE_REVIEW>"
    )
    studies = pb.read_studies(tmp_path / "a.rm5")
    assert pb.adjust(studies).theta == pb.adjust(studies.table, desirable=desirable).theta


def test_the_command_gives_the_answer_of_selection_alone(capsys):
    assert main(["adjust", "--example", "magnesium", "--ensemble", "selection"]) == 0
    assert "0.48 (0.28 to 0.77)" in capsys.readouterr().out


def test_skewed_effects_fail_a_check():
    answer = pb.adjust(REFERENCE / "cases" / "counts_x10000.csv")
    assert answer.check().table["fails"].any()


def test_a_far_tail_of_the_grid_cannot_outweigh_the_data():
    data = {"y": [0] * 4 + [1] * 7 + [2] * 9, "n": [34] * 20}
    answer = pb.adjust(data, null=-2.197)
    assert answer.flags == ()
    assert 0.02 < answer.effect < 0.06
