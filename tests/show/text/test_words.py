import io
import re
import warnings

import docx
import numpy as np
import pandas as pd
import pytest

import glmm_pb as pb
from glmm_pb.support import progress
from tests.helpers import REFERENCE, load


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        (
            "catheters",
            {},
            "lower t statistic, which point to fewer events with treatment than with control",
        ),
        ("catheters", {"direction": "either"}, "the curve can jump"),
        ("catheters_treated", {"direction": "positive"}, "18 of the 18 studies means fewer events"),
        ("catheters_treated", {"null": np.log(1 / 99)}, "t tests proportion = 0.01"),
        ("vasospasm", {"direction": "positive"}, "means more events"),
        ("catheter_days_treated", {}, "results depend on that unit"),
    ],
)
def test_the_assumption_is_spelt_out(name, options, words):
    assert words in repr(pb.fit(load(name), profile=False, **options))


def test_small_proportions_keep_their_digits():
    assert "0.000222" in repr(pb.fit(load("duchenne")))


def test_progress_shows_on_a_terminal_only(catheters, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)
    for is_terminal in (True, False):
        stream = io.StringIO()
        stream.isatty = lambda answer=is_terminal: answer
        monkeypatch.setattr("sys.stderr", stream)
        pb.fit(catheters, p=0.5, profile=False)
        assert ("Fitting" in stream.getvalue()) == is_terminal


def named(catheters):
    heads = [f"{arm} {x}" for arm in ("Apixaban", "Warfarin") for x in ("deaths", "total")]
    return catheters.table.set_axis(["Study", *heads], axis=1)


def test_a_reversed_pair_is_a_true_statement(catheters):
    right, turned = (pb.read_studies(named(catheters), control=x) for x in ("Warfarin", "Apixaban"))
    assert "fewer deaths with Apixaban than with Warfarin is over 99%" in str(pb.adjust(right))
    assert "more deaths with Warfarin than with Apixaban is over 99%" in str(pb.adjust(turned))
    assert pb.adjust(turned).plot().get_title() == "deaths, Warfarin against Apixaban"


def test_a_stored_result_keeps_its_arms(catheters, tmp_path):
    pb.adjust(pb.read_studies(named(catheters), control="Warfarin")).save(tmp_path / "a.nc")
    assert pb.load_answer(tmp_path / "a.nc").studies.arms == ("Apixaban", "Warfarin")
    earlier = pb.load_answer(REFERENCE / "stored" / "answer_2.nc")
    assert earlier.studies.arms == ("treated", "control")
    assert "selective publication" in str(earlier)


def test_a_finding_is_fragile_only_if_it_holds_with_no_bias():
    path = REFERENCE / "cases" / "fragile_by_priors.csv"
    table = pd.concat(
        [
            pb.read_studies(path, analysis="Death").table.assign(Outcome="a"),
            load("magnesium").table.assign(Outcome="b"),
        ]
    )
    with warnings.catch_warnings(action="ignore", category=pb.AnalysisWarning):
        screen = pb.screen(table, workers=1)
    assert dict(screen.table[["analysis", "finding"]].values) == {"a": "borderline", "b": "fragile"}
    assert "1 finding is fragile (b) and 1 finding is borderline (a)" in str(screen)


def test_a_reviews_threshold_is_not_applied_to_a_difference():
    screen = pb.screen(REFERENCE / "data" / "review.csv", threshold=0.8, workers=1)
    rows = screen.table.set_index("measure")
    assert "the null" in rows.loc["mean difference", "verdict"]
    assert "threshold is a ratio" in rows.loc["mean difference", "notes"]
    assert rows.loc["odds ratio", "verdict"].str.contains("of 0.8|of 1.25").all()


def test_methods_state_each_outcomes_own_settings(tmp_path):
    source = REFERENCE / "data" / "review.csv"
    options = {"threshold": 0.8, "desirable": {"Pain score": False}}
    options["exempt"] = pd.read_csv(source)["Study"][0]
    with warnings.catch_warnings(action="ignore", category=pb.AnalysisWarning):
        path = pb.report(pb.screen(source, workers=1, **options), tmp_path / "a.docx")
    texts = [x.text for x in docx.Document(path).paragraphs]
    methods = texts[texts.index("Methods") + 1 : texts.index("Results")]
    own = {x.partition(": ")[0]: x for x in methods[1:]}
    assert f"sure to be published: {options['exempt']}" in methods[0]
    assert "an odds ratio of 0.8" in own["Death"]
    assert ("higher values are bad" in own["Pain score"], "threshold" in own["Pain score"]) == (
        True,
        False,
    )
    whole = " ".join(texts)
    assert "set to assumed values from 100% to" in whole
    # A minus sign that is a character of its own survives when the text is copied.
    assert re.search(r"mean difference of \u2212\d", whole)
    assert not re.search("cautious|amiss|exaggerate$|flatter", whole)
