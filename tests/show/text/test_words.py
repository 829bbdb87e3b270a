import io

import numpy as np
import pytest

import glmm_pb as pb
from glmm_pb.support import progress
from tests.helpers import load


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("catheters", {}, "lower t statistic, which point to fewer events in the treated arm"),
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
