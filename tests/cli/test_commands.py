import io
import json
import re
import subprocess
import sys

import pandas as pd
import pytest

import glmm_pb as pb
from glmm_pb.cli import main
from glmm_pb.cli.parser import parse
from tests.data.samples import text
from tests.helpers import COMMAND, REFERENCE

CATHETERS = ["sensitivity", "--example", "catheters"]


@pytest.fixture
def command(capsys):
    def call(*arguments, status=0):
        assert main(list(map(str, arguments))) == status
        return capsys.readouterr()

    return call


def test_the_table_is_what_python_prints(command, curve):
    assert tuple(command(*CATHETERS)) == (f"{curve!r}\n", "")
    assert command(*CATHETERS, "--details").out == f"{curve.details()}\n"


def test_the_answers_options_reach_the_text_and_the_json(command):
    flags = (
        "--measure",
        "rr",
        "--unpublished",
        0,
        5,
        "--threshold",
        0.8,
        "--control-risk",
        0.05,
        "--sizes",
        10,
        20,
    )
    out = command(*CATHETERS, *flags).out
    for words in (
        "reaches a risk ratio of 0.8",
        "If 50 in 1,000 controls",
        "2 registered trials",
    ):
        assert words in out
    result = json.loads(command(*CATHETERS, *flags, "--format", "json").out)
    assert result["verdicts"][0]["sentence"].split(". In the ")[1] in out
    assert (result["options"]["p"], len(result["absolute"]), result["registry"]["flags"]) == (
        [1, 18 / 23],
        2,
        "separated",
    )


@pytest.mark.parametrize(
    "flags", [["--model", "hn", "bn"], ["--p", "1", "0.5"], ["--missing", "-99"]], ids=str
)
def test_a_file_may_follow_a_list(flags, tmp_path):
    (path := tmp_path / "trials").touch()
    assert vars(parse(["sensitivity", *flags, str(path)])) == vars(
        parse(["sensitivity", str(path), *flags])
    )


def test_a_file_with_no_command_gets_the_command_that_was_meant(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["my trials.csv", "--p", "0.5"])
    assert 'glmm-pb sensitivity "my trials.csv" --p 0.5' in capsys.readouterr().err


def test_models_appear_side_by_side(command):
    out = command(
        *CATHETERS, "--model", "hn", "bn", "nn", "--p", 1, 0.8, "--no-profile", "--details"
    ).out
    assert (
        "0.8          4.5  -1.04 (-1.89, -0.20)  -1.01 (-1.83, -0.19)  -0.78 (-1.24, -0.33)" in out
    )
    assert "more likely to be published: studies with a lower t" in out
    assert "profile" not in out


def test_an_untrusted_interval_is_starred(command):
    out = command(
        "sensitivity",
        REFERENCE / "data" / "nausea.csv",
        "--model",
        "hn",
        "nn",
        "--p",
        0.5,
        "--details",
    ).out
    assert re.search(r"\*0\.3\d+ \(0\.2\d+, 0\.5\d+\)", out)
    assert 'Model hn is marked "β at its limit" at p = 0.5.' in out


def test_csv_holds_only_the_table(command, curve):
    out, err = command(*CATHETERS, "--format", "csv")
    table = pd.read_csv(io.StringIO(out), dtype={"flags": str}).fillna({"flags": ""})
    pd.testing.assert_frame_equal(table, curve.table, check_dtype=False)
    assert "18 studies used" in err
    assert "more likely to be published" in err


def test_json_is_strict_and_keeps_infinite_limits(command):
    out = command(
        "sensitivity", REFERENCE / "data" / "mirror.csv", "--p", 0.5, "--format", "json"
    ).out
    result = json.loads(out, parse_constant=pytest.fail)
    (row,) = result["results"]
    assert (row["theta"], row["profile_lower"], row["flags"]) == (
        None,
        "-Infinity",
        ["no_finite_estimate"],
    )
    assert result["format_version"] == 1
    assert result["data"]["columns"]["y1"] == "y1"
    assert [x["status"] for x in result["tipping_points"]] == ["no_interval", "never_significant"]


def test_warnings_go_to_standard_error(command):
    out, err = command(
        "sensitivity", REFERENCE / "data" / "empty_arm.csv", "--p", 1, "--no-profile", "--details"
    )
    assert err.startswith("warning: Left out of empty_arm.csv: line 4")
    assert "2 left out" in out


def test_labels_stay_text_in_the_terminal_and_in_csv(command, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("name,k,n\n[red]x[/red],1,9\n=1+1,2,9\n\x1b[2J,3,9\n")
    out = command("read", path, "--column", "y=k").out
    assert "[red]x[/red]" in out
    assert "\x1b" not in out
    assert "\n'=1+1,2,9\n" in command("read", path, "--column", "y=k", "--format", "csv").out


def test_examples_are_listed(command):
    lines = command("examples").out.splitlines()
    assert (len(lines), lines[1].split()[:3]) == (9, ["catheters", "18", "odds_ratio"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sensitivity"], "either a file or --example"),
        (["sensitivity", "absent.csv"], "Cannot open"),
        (["sensitivity", "--example", "aspirin"], "Choose from: catheters"),
        ([*CATHETERS, "--column", "y1"], "ROLE=HEADER"),
        (["sample", "--example", "catheters", "--p", "0.5", "--direction", "either"], "separately"),
        (["report", "--example", "catheters", "-o", "absent/a.html"], "folder does not exist"),
        (["simulate"], "Give --experiment"),
        (["simulate", "--experiment", "4"], "Choose from: 1, 2, 3"),
    ],
)
def test_bad_input_exits_2(command, arguments, message):
    out, err = command(*arguments, status=2)
    assert out == ""
    assert message in err


@pytest.mark.parametrize(
    "arguments",
    [
        ["--help"],
        [*CATHETERS, "--p", "2"],
        [*CATHETERS, "--model", "hn", "pn"],
        [*CATHETERS, "--threshold", "-1"],
        ["screen", "-"],
        ["sensitivity", "-"],
    ],
    ids=" ".join,
)
def test_help_and_input_errors_do_not_import_pymc(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "glmm_pb", *arguments]
    done = subprocess.run(command, input="y,n\n5,4\n1,9\n", capture_output=True, text=True)
    assert done.returncode == (0 if arguments == ["--help"] else 2)
    assert "glmm_pb.cli" in done.stderr
    assert not any(word in done.stderr for word in ("pymc", "pytensor", "Traceback"))


def test_a_real_process_reads_standard_input_and_prints_no_noise():
    done = subprocess.run(
        [*COMMAND, "sensitivity", "-", "--p", "1", "--no-profile", "--details"],
        input=text(),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("Data: standard input. 3 studies used")


@pytest.mark.slow
def test_sample_saves_each_p(command, tmp_path):
    options = "--draws", 20, "--tune", 50, "--chains", 2, "--seed", 1, "--format", "json"
    out, err = command(
        "sample", "--example", "catheters", "--p", 1, 0.7, *options, "-o", tmp_path / "a.nc"
    )
    assert "warning: Do not trust the run" in err
    assert (
        json.loads(out)["results"][1]["theta"]
        == pb.load_posterior(tmp_path / "a_p0.7.nc").table.theta[0]
    )
