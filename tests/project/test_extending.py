"""A way, a kind of data and an option are each one declaration, shown here from outside."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

import glmm_pb as pb
from glmm_pb.app.fields import fields_of
from glmm_pb.cli.parser import build_parser
from glmm_pb.problem.bias.ways import Selection
from glmm_pb.problem.options import Options
from glmm_pb.studies import kinds
from glmm_pb.studies.kinds.kind import NORMAL, Kind, Roles, Scales, Transform
from glmm_pb.support.checks import check_number
from glmm_pb.support.declared import NUMBER, Control, declare


@dataclass(frozen=True)
class RightSign(Selection):
    name = "right_sign"
    title = "right sign"
    cuts = (0.0,)

    def chance(self, t, anchor, slope, s0):
        return anchor + (1 - anchor) * (t > 0)

    def anchor_at(self, level):
        return 1 / (1 + np.e ** -level.clip(-500, 500))


def test_a_way_reaches_the_table_the_model_the_draws_and_the_words():
    studies = {"log odds ratio": [-1.4, -0.9, 0.1, -0.5, -0.2], "se": [0.7, 0.5, 0.3, 0.4, 0.3]}
    pair = RightSign(), pb.ways.Step(0.5)
    ours, theirs = (pb.adjust(studies, ensemble={pb.ways.NoBias(): 1, x: 1}) for x in pair)
    assert ours.theta == pytest.approx(theirs.theta, abs=0.003)
    assert "right sign" in ours.details()
    assert ours.check().table["median"].tolist() == pytest.approx(
        theirs.check().table["median"], abs=0.1
    )
    models = [x.build_model() for x in (ours, theirs)]
    logs = [x.compile_logp(mode="FAST_COMPILE")(models[0].initial_point()) for x in models]
    assert logs[0] == pytest.approx(logs[1], abs=1e-4)


def test_a_kind_reaches_the_reader_the_fit_the_priors_and_the_words(monkeypatch):
    def errors(values):
        return 1 / np.sqrt(values["pairs"] - 3)

    kind = Kind(
        name="correlation",
        columns=("rho", "pairs"),
        layouts=[Roles(1, (("rho",), ("pairs",)))],
        meanings={"rho": "correlation", "pairs": "pairs"},
        signed=("rho",),
        effect="Fisher z",
        natural="correlation",
        transform=Transform(np.tanh, np.arctanh, "between -1 and 1"),
        families=[NORMAL],
        estimates=lambda values: (np.arctanh(values["rho"]), errors(values)),
        precision=errors,
        priors=lambda values: Scales(0.0, 0.4, 0.15),
        unit=None,
    )
    # This is what `kinds.register` does, but it is undone after the test.
    monkeypatch.setitem(kinds.KINDS, kind.name, kind)
    for role, meaning in kind.meanings.items():
        monkeypatch.setitem(kinds.MEANINGS, role, meaning)
    studies = pb.read_studies({"rho": [0.3, 0.3, 0.3], "pairs": [40, 90, 200]})
    assert pb.fit(studies).effect == pytest.approx(0.3, abs=1e-4)
    text = pb.adjust(studies).details()
    assert "correlation (95% interval)" in text
    assert "0.300 (" in text
    assert "theta, normal (mean 0, SD 0.4)" in text


def test_a_kind_must_declare_its_priors():
    given = vars(kinds.ODDS_RATIO).copy()
    del given["priors"]
    with pytest.raises(TypeError, match="priors"):
        Kind(**given)


def test_an_option_gets_its_flag_its_help_its_control_and_its_check(capsys):
    @dataclass(frozen=True, kw_only=True)
    class More(Options):
        margin: float = declare(
            0.0,
            NUMBER,
            "the margin of non-inferiority",
            "adjust",
            check=partial(check_number, low=0),
            control=Control("Margin", "How much worse is still good enough."),
        )

    parser = build_parser([More])
    assert More.among(vars(parser.parse_args(["adjust", "--margin", "0.2"]))).margin == 0.2
    with pytest.raises(SystemExit):
        parser.parse_args(["adjust", "--help"])
    assert "non-inferiority" in capsys.readouterr().out
    with pytest.raises(pb.InputError, match="margin"):
        More(margin=-1)
    assert fields_of(More)["margin"].label == "Margin"
