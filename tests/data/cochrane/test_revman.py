"""Cochrane exports, on made-up numbers under the real headers."""

import re

import pytest

import glmm_pb as pb
from tests.data.samples import ROWS, read, rows_of

REVMAN = """\
Comparison Number,Outcome Number,Subgroup Number,Name,Data Type,Events 1,Mean 1,SD 1,Total 1,\
Events 2,Mean 2,SD 2,Total 2,Effect Estimate,SE
4,0,0,Drug against placebo,,,,,,,,,,,
4,1,0,Death,DIC,24,,,1415,41,,,1406,0.6,
4,1,1,Small trials,DIC,3,,,165,11,,,162,0.3,
4,1,1,Ames 1999,,3,0,0,120,9,0,0,118,0.3,0.7
4,1,1,Boyd 2004,,0,0,0,45,2,0,0,44,0.2,1.6
4,1,2,Large trials,,21,,,1250,30,,,1244,0.7,
4,1,2,Cruz 2011,,21,0,0,1250,30,0,0,1244,0.7,0.3
4,2,0,Pain,CON,0,,,30,0,,,30,-1,
4,2,0,Ames 1999,,0,5,2,10,0,6,2,10,-1,0.9
4,2,0,Boyd 2004,,0,4,2,20,0,5,2,20,-1,0.6
4,10,0,Stroke,DIC,3,,,30,7,,,30,0.4,
4,10,0,Ames 1999,,1,0,0,10,3,0,0,10,0.3,1.2
4,10,0,Ames 1999,,2,0,0,20,4,0,0,20,0.4,0.9
"""
DATA_ROWS = """\
\ufeffAnalysis group,Analysis number,Analysis name,Subgroup,Applicability,Study,GIV Mean,GIV SE,\
Experimental mean,Experimental SD,Experimental cases,Experimental N,Control mean,Control SD,\
Control cases,Control N,Variance
4,1,Death,Small,SUBGROUP_AND_OVERALL,Ames 1999,0.0,0.0,0.0,0.0,3,120,0.0,0.0,9,118,0.0
4,1,Death,Small,SUBGROUP_AND_OVERALL,Boyd 2004,,,,,0,45,,,2,44,
4,1,Death,,OVERALL_ONLY,Cruz 2011,0.0,0.0,0.0,0.0,21,1250,0.0,0.0,30,1244,0.0
4,2,Pain,,SUBGROUP_AND_OVERALL,Ames 1999,0.0,0.0,5.0,2.0,0,10,6.0,2.0,0,10,0.0
4,2,Pain,,SUBGROUP_AND_OVERALL,Boyd 2004,0.0,0.0,4.0,2.0,0,20,5.0,2.0,0,20,0.0
4,3,Survival,,SUBGROUP_AND_OVERALL,Ames 1999,-0.2,0.1,0.0,0.0,0,10,0.0,0.0,0,10,0.0
4,10,Stroke,,SUBGROUP_AND_OVERALL,Ames 1999,0.0,0.0,0.0,0.0,1,10,0.0,0.0,3,10,0.0
4,10,Stroke,,SUBGROUP_AND_OVERALL,Ames 1999,0.0,0.0,0.0,0.0,2,20,0.0,0.0,4,20,0.0
"""
RM5 = """\
<?xml version="1.0" encoding="ISO-8859-1"?>
<COCHRANE_REVIEW><STUDY ID="STD-A" NAME="Ames 1999"/><STUDY ID="STD-B" NAME="Boyd 2004"/>
<STUDY ID="STD-C" NAME="Cruz 2011"/>
<COMPARISON NO="4"><NAME>Drug against placébo</NAME>
<DICH_OUTCOME NO="1" EVENTS_1="24"><NAME>Death</NAME>
 <DICH_SUBGROUP NO="1" EVENTS_1="3"><NAME>Small</NAME>
  <DICH_DATA STUDY_ID="STD-A" EVENTS_1="3" TOTAL_1="120" EVENTS_2="9" TOTAL_2="118"/>
  <DICH_DATA STUDY_ID="STD-B" EVENTS_1="0" TOTAL_1="45" EVENTS_2="2" TOTAL_2="44"/>
 </DICH_SUBGROUP><DICH_SUBGROUP NO="2"><NAME>Large</NAME>
  <DICH_DATA STUDY_ID="STD-C" EVENTS_1="21" TOTAL_1="1250" EVENTS_2="30" TOTAL_2="1244"/>
 </DICH_SUBGROUP></DICH_OUTCOME>
<CONT_OUTCOME NO="2"><NAME>Pain</NAME><CONT_DATA STUDY_ID="STD-A" TOTAL_1="10"/></CONT_OUTCOME>
<DICH_OUTCOME NO="10"><NAME>Stroke</NAME>
 <DICH_DATA STUDY_ID="STD-A" EVENTS_1="1" TOTAL_1="10" EVENTS_2="3" TOTAL_2="10"/>
 <DICH_DATA STUDY_ID="STD-A" EVENTS_1="2" TOTAL_1="20" EVENTS_2="4" TOTAL_2="20"/>
</DICH_OUTCOME></COMPARISON></COCHRANE_REVIEW>
"""
exports = pytest.mark.parametrize(
    "content", [REVMAN, DATA_ROWS, RM5.encode("latin-1")], ids=["revman", "data-rows", "rm5"]
)


@exports
def test_one_analysis_is_picked(tmp_path, content):
    assert rows_of(read(tmp_path, content, analysis="4.1")) == ROWS
    with pytest.warns(pb.AnalysisWarning, match="A label repeats"):
        stroke = read(tmp_path, content, analysis="4.10")
    assert rows_of(stroke) == [["Ames 1999", 1, 10, 3, 10], ["Ames 1999", 2, 20, 4, 20]]
    assert "analysis 4.10 (Stroke)" in repr(stroke)
    assert "no subject counts twice in Ames 1999" in repr(stroke)


@pytest.mark.parametrize("content", [REVMAN, DATA_ROWS], ids=["revman", "data-rows"])
def test_outline_numbers_saved_with_a_point_keep_analyses_apart(tmp_path, content):
    content = content.replace("\n4,10,", "\n5,1,")
    content = re.sub(r"(?<=[,\n])(\d+)(?=,)", r"\1.0", content)
    assert rows_of(read(tmp_path, content, analysis="4.1")) == ROWS
    assert len(read(tmp_path, content, analysis="5.1", repeats="keep")) == 2


@exports
@pytest.mark.parametrize(
    ("analysis", "cause"),
    [
        (None, "outcomes"),
        ("9.9", "no analysis 9.9"),
        (4.10, "must be text"),
    ],
)
def test_otherwise_the_analyses_are_listed(tmp_path, content, analysis, cause):
    with pytest.raises(pb.InputError, match=cause) as error:
        read(tmp_path, content, analysis=analysis)
    listed = str(error.value).splitlines()
    assert (listed[1], listed[-1]) == ('    analysis="4.1"  Death', '    analysis="4.10"  Stroke')


def test_a_lone_binary_analysis_needs_no_choice_or_applicability(tmp_path):
    lines = [line.split(",") for line in DATA_ROWS.splitlines()[:-2]]
    assert rows_of(read(tmp_path, "\n".join(",".join(x[:4] + x[5:]) for x in lines))) == ROWS


def test_subgroup_only_rows_are_left_out(tmp_path):
    extra = "4,1,Death,Men,SUBGROUP_ONLY,Cruz 2011,0,0,0,0,9,600,0,0,14,600,0\n"
    with pytest.warns(pb.AnalysisWarning, match="line 10.*only in a subgroup"):
        assert rows_of(read(tmp_path, DATA_ROWS + extra, analysis="4.1")) == ROWS


def test_entities_and_damage_are_refused(tmp_path):
    entity = RM5.replace("<COCHRANE_REVIEW>", '<!DOCTYPE r [<!ENTITY a "b">]><COCHRANE_REVIEW>&a;')
    for content, message in ((entity, "entities"), (RM5[:300], "not sound XML")):
        with pytest.raises(pb.InputError, match=message):
            read(tmp_path, content.encode("latin-1"))
