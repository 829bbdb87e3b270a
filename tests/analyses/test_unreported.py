"""Trials that withheld the outcome."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, special, stats

import glmm_pb as pb
from glmm_pb.cli import main
from glmm_pb.problem.families import empirical
from tests.helpers import REFERENCE, load

pytestmark = pytest.mark.filterwarnings("ignore:.*gave sizes but no result")
PATH = REFERENCE / "data" / "unreported.csv"
FRAME = pd.read_csv(PATH, keep_default_na=False)
REPORTED = FRAME[FRAME["y1"] != "NR"]


def numbers(result):
    return [result.theta, result.lower, result.upper]


@pytest.fixture(scope="module")
def answer():
    return pb.adjust(load("unreported"))


def test_the_reference_values(answer):
    assert answer.unreported.theta == pytest.approx(-0.88, abs=0.04)
    assert numbers(answer.unreported)[1:] == pytest.approx([-1.64, -0.09], abs=0.08)
    assert answer.studies.unreported["n0"].tolist() == [415, 74, 66, 208]
    assert answer.unreported.share == pytest.approx(1598 / 2389)
    assert "4 of 9 trials, with 67% of the patients" in str(answer)


def test_the_headline_is_that_of_the_reported_trials(answer):
    alone = pb.adjust(REPORTED)
    assert (alone.unreported, numbers(alone)) == (None, numbers(answer))


def test_normal_outcomes_against_brute_force():
    frame = pd.read_csv(REFERENCE / "data" / "means.csv").head(5)
    found = pb.adjust(frame, sizes=[60, 400], direction="negative", common=True, measure="SMD")
    own = pb.classical(frame, measure="SMD").studies
    y, se = empirical(own)
    known = found.studies.unreported
    errors = np.r_[se, np.sqrt(1 / known["n1"] + 1 / known["n0"])]
    theta = np.linspace(-1.2, 0.6, 361)
    mean = -theta[:, None, None] / errors
    t = -y / se

    def over_share(chances, observed):
        """Integrate over the mean chance, given chances [theta, level, trial]."""
        inner = observed.prod(axis=-1) * (1 - chances[..., 5:]).prod(axis=-1)
        return np.trapezoid(inner, chances.mean(axis=-1), axis=1)

    alpha = np.linspace(-25, 25, 501)[:, None]
    probit = np.mean(
        [
            over_share(
                special.ndtr((alpha + b * mean) / np.hypot(1, b)), special.ndtr(alpha + b * t)
            )
            for b in stats.halfnorm.ppf((np.arange(40) + 0.5) / 40)
        ],
        axis=0,
    )
    omega = np.linspace(0, 1, 201)[:, None]
    above, below = special.ndtr(mean - 1.959964), special.ndtr(-mean - 1.959964)
    step, two_sided = (
        over_share(omega + (1 - omega) * chance, omega + (1 - omega) * (t > 1.959964))
        for chance in (above, above + below)
    )
    ways = np.array([4 * special.beta(6, 3) + 0 * theta, 2 * probit, step, two_sided])
    ways *= stats.norm.pdf(y, theta[:, None], se).prod(axis=1) * stats.t.pdf(
        theta, 4, 0, 3**0.5 / np.pi
    )
    mass = ways.sum(axis=0) / ways.sum()
    expected = np.interp([0.5, 0.025, 0.975], np.cumsum(mass) - mass / 2, theta)
    assert numbers(found.unreported) == pytest.approx(expected, abs=0.002)
    assert found.unreported.ways["probability"].values == pytest.approx(
        ways.sum(axis=1) / ways.sum(), abs=0.005
    )


@pytest.mark.slow
def test_the_pymc_model_has_the_same_posterior():
    found = pb.adjust(load("unreported"), common=True, direction="negative").unreported
    model = found.build_model()
    assert [x.name for x in model.potentials] == ["reporting"]
    logp = model.compile_logp(mode="FAST_COMPILE")
    slope = next(name for name in model.initial_point() if name.startswith("beta"))
    theta = np.linspace(-2.4, 0.8, 21)
    mass = [
        sum(
            np.exp(logp({"theta": x, slope: np.array(b), "level": np.array(level)}))
            for b in np.linspace(-5.0, 1.5, 11)
            for level in np.linspace(-9, 5, 21)
        )
        for x in theta
    ]
    fine = np.linspace(theta[0], theta[-1], 2001)
    density = np.exp(interpolate.CubicSpline(theta, np.log(mass))(fine))
    expected = np.interp([0.5, 0.025, 0.975], np.cumsum(density) / density.sum(), fine)
    assert numbers(found) == pytest.approx(expected, abs=0.01)


def test_swapping_the_arms_mirrors_it(answer):
    mirrored = pb.adjust(FRAME.set_axis(["study", "y0", "n0", "y1", "n1"], axis=1)).unreported
    theta, lower, upper = numbers(answer.unreported)
    assert numbers(mirrored) == pytest.approx([-theta, -upper, -lower], abs=0.005)


def test_a_registrys_sizes_count_as_rows_do(capsys):
    rows = pd.DataFrame({"study": ["A", "B"], "n1": [200, 40], "n0": [200, 40]})
    by_rows = pb.adjust(pd.concat([REPORTED, rows])).unreported
    assert numbers(pb.adjust(REPORTED, sizes=[400, 80]).unreported) == pytest.approx(
        numbers(by_rows), abs=0.005
    )
    assert main(["adjust", str(PATH), "--sizes", "400", "--format", "json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert len(record["data"]["unreported"]) == 4
    assert record["adjusted"]["unreported"]["theta"] < 0
    with pytest.raises(pb.InputError, match="two arms"):
        pb.adjust(pb.load_example("vasospasm"), sizes=[30])


def test_a_trial_that_never_measured_it_is_left_out():
    marked = pb.read_studies(FRAME.assign(y1=FRAME["y1"].mask(FRAME["n1"] == 420, "Not measured")))
    named = pb.read_studies(PATH, unmeasured="Birch 2006")
    assert marked.unreported.equals(named.unreported)
    assert named.unreported["study"].tolist() == ["Elm 2011", "Gorse 2015", "Ivy 2019"]
    assert "never measured this outcome: Birch 2006" in repr(marked)


def test_a_row_that_sums_the_sizes_is_no_trial():
    total = pd.DataFrame({"n1": [FRAME["n1"].sum()], "n0": [FRAME["n0"].sum()]})
    with pytest.warns(pb.AnalysisWarning, match="sum of the rows above"):
        assert len(pb.read_studies(pd.concat([FRAME, total])).unreported) == 4


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (REPORTED.assign(y1=0, y0=0), {}),
        (REPORTED.assign(y1=0), {}),
        (REPORTED.assign(y1=REPORTED["n1"], y0=REPORTED["n0"] - 2), {"measure": "RR"}),
        (REPORTED, {"sizes": [2, 10**6]}),
        (REPORTED, {"sizes": [150] * 60}),
        (REPORTED, {"exempt_from": 1}),
        (pb.load_example("catheter_days").table, {"sizes": [5000.5]}),
    ],
)
def test_at_its_edges(frame, options):
    found = pb.adjust(frame, **{"sizes": [100, 300], **options}).unreported
    assert found.flags == ()
    assert -np.inf < found.lower < found.theta < found.upper < np.inf


def test_it_is_saved_and_drawn(answer, tmp_path):
    answer.save(tmp_path / "a.nc")
    loaded = pb.load_answer(tmp_path / "a.nc")
    assert (str(loaded), str(loaded.unreported)) == (str(answer), str(answer.unreported))
    assert loaded.studies.unreported.equals(answer.studies.unreported)
    ax = pb.plot_forest(loaded.studies, loaded)
    assert "NR/420" in [x.get_text() for x in ax.texts]
    assert any("67% of the patients" in x.get_text() for x in ax.get_yticklabels())


def test_a_review_has_its_matrix():
    screen = pb.screen(REFERENCE / "data" / "review.csv")
    assert screen.matrix.loc["Gorse 2015"].tolist() == ["reported", "not measured", "reported"]
    assert screen.matrix.loc["Ivy 2019"].tolist() == ["reported", "not reported", "no row"]
    assert screen.table.set_index("analysis")["unreported"].to_dict() == {
        "Death": 0,
        "Major bleeding": 3,
        "Pain score": 0,
    }
    assert len(screen.plot().get_yticklabels()) == 9
