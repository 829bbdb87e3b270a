"""Files whose stored values mean something else than they seem to."""

import io
import math

import numpy as np
import pandas as pd
import pytest
import rdata

import glmm_pb as pb
from glmm_pb.studies.studies import other_columns
from glmm_pb.support.shell import quoted
from tests.helpers import REFERENCE

FILES = REFERENCE / "programs"


def changed(name, *pairs):
    text = (FILES / name).read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    return io.StringIO(text)


@pytest.mark.parametrize("name", ["giv_rom.csv", "giv_paren.csv", "rom.zip", "iv_child.rm5"])
def test_revmans_ratios_are_ratios(name):
    fit = pb.fit(FILES / name)
    wald = math.erfc(abs(fit.theta) / fit.se_theta / 2**0.5)
    assert (fit.effect, wald) == pytest.approx((0.84, 0.006), abs=0.005)


@pytest.mark.parametrize(
    ("name", "pairs"),
    [
        ("giv_rom.csv", [("Yes,,Yes", "Yes,,No")]),
        ("giv_rom.csv", [("Yes,,Yes", "Yes,,")]),
        ("giv_rom.csv", [("CI Start,CI End", "a,b")]),
        ("iv_child.rm5", [('LOG_DATA="YES"', 'LOG_DATA="NO"')]),
        ("iv_child.rm5", [("EFFECT_SIZE", "OTHER"), ("Hazard Ratio", "Fold change")]),
    ],
)
def test_the_displayed_results_decide_the_scale_and_failing_that_the_setting(name, pairs):
    assert pb.fit(changed(name, *pairs)).effect == pytest.approx(0.84, abs=0.005)


def test_a_ratio_that_was_pooled_as_it_stands_is_questioned():
    file = changed("iv_child.rm5", ("EFFECT_SIZE", "OTHER"), ('LOG_DATA="YES"', 'LOG_DATA="NO"'))
    with pytest.warns(pb.AnalysisWarning, match="did not pool it on the log scale"):
        pb.read_studies(file)


@pytest.mark.parametrize("word", ["Sub", "Subtotals only"])
def test_subtotals_alone_are_not_pooled(word):
    with pytest.raises(pb.InputError, match="only the subgroups' subtotals"):
        pb.read_studies(changed("totals_Sub.csv", (",Sub,", f",{word},")))


def test_screen_names_the_analyses_that_it_cannot_read():
    rows = "1,2,0,Pain,CON,IV,MD,Fixed,Yes,,,0,50,0,50\n1,2,0,S1,,,,,,,,0,50,0,50\n"
    file = io.StringIO(changed("totals_Sub.csv", (",Sub,", ",Yes,")).read() + rows)
    row = pb.screen(file).table.set_index("analysis").loc["1.2"]
    assert row["status"] == "not_fitted"
    assert "no counts, means" in row["reason"]


@pytest.mark.parametrize("name", ["int64_one.rds", "with_fun.RData", "scaled.rds", "date.rds"])
def test_rs_counts_are_the_counts(name):
    assert pb.read_studies(FILES / name)["y1"][:4].tolist() == [1, 2, 3, 0]


@pytest.mark.parametrize("name", ["haven.rds", "haven_user_na.rds"])
def test_havens_codes_are_labels_or_missing(name):
    with pytest.warns(pb.AnalysisWarning, match="Ames 2001"):
        studies = pb.read_studies(FILES / name)
    assert other_columns(studies)["g"][:2] == ("Europe", "Africa")


def test_dates_and_labelled_strings_stay_text():
    assert other_columns(pb.read_studies(FILES / "date.rds"))["date"][0] == "2001-01-01"
    assert other_columns(pb.read_studies(FILES / "strlab.sav"))["g"][:2] == ("Adults", "Babies")


def test_a_factors_first_level_is_the_reference():
    studies = pb.read_studies(FILES / "ordered.rds")
    levels = pd.Categorical(list(map(str, other_columns(studies)["g"])), ["low", "mid", "high"])
    for data in (studies, studies.table.assign(g=levels)):
        model = pb.build_model(data, moderators="g")
        assert model.coords["term"] == ("g[mid]", "g[high]")


def test_an_unknown_r_class_is_never_read_as_its_storage():
    content = rdata.parser.parse_file(FILES / "date.rds")
    (classes,) = content.object.value[-1].attributes.value[:1]
    classes.value[0].value = b"yearmon"
    file = io.BytesIO(rdata.unparser.unparse_data(content))
    studies = pb.read_studies(file)
    assert other_columns(studies) == {}
    assert "R yearmon" in repr(studies)
    assert np.sum(studies["y1"]) > 0


@pytest.mark.parametrize(
    ("word", "system", "typed"),
    [
        ("y1=a.csv", "nt", "y1=a.csv"),
        ("Eve's 1999", "posix", '"Eve\'s 1999"'),
        ("Eve's 1999", "nt", '"Eve\'s 1999"'),
        ("$HOME", "posix", "'$HOME'"),
        ('a "b" & c', "nt", '"a ""b"" & c"'),
        ("%PATH%", "nt", '""^%"PATH"^%""'),
    ],
)
def test_commands_are_quoted_for_both_shells(monkeypatch, word, system, typed):
    monkeypatch.setattr("glmm_pb.support.shell._WINDOWS", system == "nt")
    assert quoted(word) == typed
