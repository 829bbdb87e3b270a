import re
import subprocess
import sys
from pathlib import Path

import pandas as pd

import glmm_pb as pb
from glmm_pb.data.examples import EXAMPLES

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
COMMAND = sys.executable, "-m", "glmm_pb"
# An example for each of the six models.
SIX = [
    ("catheters", "hn"),
    ("catheters", "bn"),
    ("vasospasm", "bn"),
    ("catheter_days_treated", "pn"),
    ("catheter_days", "bn"),
    ("catheters", "nn"),
]


def load(name):
    if name in EXAMPLES:
        return pb.load_example(name)
    return pb.read_studies(REFERENCE / "data" / f"{name}.csv")


def reference(name):
    return pd.read_csv(REFERENCE / f"{name}.csv")


def metafor(what):
    """Return (example, analysis, values) for each of metafor's analyses named in `what`."""
    table = reference("metafor").query("what in @what")
    groups = table.groupby(["data", "what"])
    return [(*key, dict(zip(g["name"], g["value"], strict=True))) for key, g in groups]


def run(*command, **options):
    """Run a program that must succeed, and return its standard output."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def markdown(header, rows):
    lines = [
        header,
        ["---"] * len(header),
        *([re.sub(r"(?<!\w)-(?=\d)", "−", str(x)) for x in row] for row in rows),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
