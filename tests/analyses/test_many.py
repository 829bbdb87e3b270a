"""`screen` and `leave_one_out`."""

import io
import json

import pandas as pd
import pytest

import glmm_pb as pb
from glmm_pb.cli import main
from tests.helpers import load

NAMES = {
    "study": "Study",
    "y1": "Experimental cases",
    "n1": "Experimental N",
    "y0": "Control cases",
    "n0": "Control N",
}


@pytest.fixture(scope="module")
def groups(catheters):
    table = catheters.table
    return {
        "sturdy": table.head(9),
        "lone": table.head(1),
        "null": load("tau_zero").table,
        "frail": table.iloc[1:3],
    }


@pytest.fixture(scope="module")
def export(groups, tmp_path_factory):
    parts = [
        x.rename(columns=NAMES).assign(
            **{"Analysis group": 1, "Analysis number": k, "Analysis name": f"={name}"}
        )
        for k, (name, x) in enumerate(groups.items(), 1)
    ]
    path = tmp_path_factory.mktemp("export") / "data-rows.csv"
    pd.concat(parts).to_csv(path, index=False)
    return path


def test_each_row_is_the_single_analysis_and_the_most_fragile_is_first(export):
    result = pb.screen(export, measure="OR")
    table = result.table
    assert table["analysis"].tolist() == ["1.4", "1.1", "1.3", "1.2"]
    assert table["status"].tolist() == ["found", "found", "never_significant", "not_fitted"]
    assert "1 usable study" in table["reason"][3]
    assert "1 usable study" in repr(result)
    for row in table.head(2).itertuples():
        curve = pb.sensitivity(pb.read_studies(export, analysis=row.analysis))
        assert (row.theta, row.tipping_p) == pytest.approx(
            (curve.fits[0].theta, curve.verdict().p), abs=1e-6
        )


def test_a_sheet_is_screened_by_a_column_and_keeps_its_warnings(groups):
    frame = pd.concat([groups[name].assign(outcome=name) for name in ("lone", "frail", "frail")])
    with pytest.raises(pb.InputError, match='by="topic"'):
        pb.screen(frame.rename(columns={"outcome": "topic"}))
    table = pb.screen(frame.iloc[:4], by="outcome").table
    assert table["analysis"].tolist() == ["frail", "lone"]
    assert "counts twice" in table["notes"][0]


def test_the_command_offers_csv_and_json(export, capsys):
    assert main(["screen", str(export), "--format", "csv", "--rule", "step"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert main(["screen", str(export), "--format", "json", "--rule", "step"]) == 0
    rows = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["results"]
    assert [row["theta"] for row in rows[:3]] == pytest.approx(table["theta"][:3].tolist())
    assert (rows[3]["theta"], table["name"][3]) == (None, "'=lone")


def test_leave_one_out_is_the_verdict_of_the_rest(catheters):
    data = catheters.table.iloc[[1, 4, 8]]
    result = pb.leave_one_out(data)
    rest = pb.sensitivity(data.iloc[1:], p=1)
    assert result.table["study"].tolist() == data["study"].tolist()
    assert result.table["theta"][0] == pytest.approx(rest.fits[0].theta)
    assert result.table["status"][0] == rest.verdict().status
    with pytest.raises(pb.InputError, match="at least three"):
        pb.leave_one_out(data.head(2))


def test_it_names_the_study_on_which_the_verdict_hangs():
    data = {
        "study": list("ABC"),
        "y1": [2, 3, 20],
        "n1": [50, 50, 900],
        "y0": [3, 5, 45],
        "n0": [50, 50, 900],
    }
    assert "hangs on one study: leaving out B or C changes" in repr(
        pb.leave_one_out(data, rule="step")
    )
