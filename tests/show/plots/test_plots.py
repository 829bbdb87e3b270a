import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import expit, ndtr

import glmm_pb as pb
from tests.helpers import load


@pytest.fixture
def ax():
    figure = Figure(layout="constrained", figsize=(7, 5))
    yield figure.subplots()
    figure.savefig(io.BytesIO())


def line(ax, start):
    return next(x for x in ax.lines if x.get_label().startswith(start)).get_xydata()


def test_the_curve_shows_its_table_and_tipping_point(curve, ax):
    assert curve.plot(ax=ax) is ax
    assert line(ax, "Estimate")[::-1].tolist() == curve.table[["p", "theta"]].to_numpy().tolist()
    assert [curve.tipping_point().p, 0] in [xy for x in ax.lines for xy in x.get_xydata().tolist()]
    assert line(ax, "Tipping point: 8 unpublished").tolist() == [[18 / 26, 0]]
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == curve.fits[-1].profile_upper
    counts = {x.get_position()[0]: x.get_text() for x in ax.child_axes[0].get_xticklabels()}
    assert counts == {p: f"{18 * (1 - p) / p:.0f}" for p in counts}
    assert len(counts) > 3


def test_models_overlay_and_flags_are_marked(ax):
    curves = (pb.sensitivity(load("nausea"), model=x, p=[1, 0.5]) for x in ("hn", "nn"))
    pb.plot_sensitivity(*curves, ax=ax)
    assert {"Estimate, hn", "Estimate, nn", "Flagged fit"} <= set(ax.get_legend_handles_labels()[1])


@pytest.mark.parametrize(
    ("name", "natural"),
    [
        ("catheters", np.exp),
        ("vasospasm", expit),
        ("duchenne", lambda x: 100_000 * expit(x)),
        ("catheter_days_treated", np.exp),
    ],
)
def test_ticks_are_on_the_natural_scale(name, natural, ax):
    pb.plot_forest(load(name), ax=ax)
    labels = [float(label.get_text()) for label in ax.get_xticklabels()]
    assert 3 <= len(labels) <= 9
    assert labels == pytest.approx(natural(ax.get_xticks()))


def test_the_forest_plot_holds_a_hundred_long_labels_with_nothing_cut_or_overlapping():
    labels = [
        f"The International Collaborative Study Group for Things, part {k}" for k in range(100)
    ]
    data = {
        "study": labels,
        "y1": np.arange(100) % 7,
        "n1": [12_000] * 100,
        "y0": [5] * 100,
        "n0": [11_500] * 100,
    }
    ax = pb.plot_forest(data, *pb.sensitivity(data, p=[1, 0.7], model="nn"))
    ax.figure.draw_without_rendering()
    texts = [text for text in (*ax.texts, *ax.get_yticklabels()) if text.get_text()]
    words, boxes = (
        " ".join(text.get_text() for text in texts),
        [x.get_window_extent() for x in texts],
    )
    for part in (
        "part 99",
        "6/12000",
        "events/total",
        "Fewer",
        "If 70% were published",
    ):
        assert part in words
    assert len(ax.patches) == 2
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.get_points())
    plt.close(ax.figure)


def test_a_step_rules_plot_has_its_two_levels(catheters, ax):
    fit = pb.fit(catheters, p=0.5, rule="step", profile=False)
    assert set(line(pb.plot_selection(fit, ax=ax), "Published")[:, 1]) == {1, fit.omega}


def test_labels_are_not_typeset(ax):
    labels = [r"$\bad{$", "US$5 or $6", "Иванов"]
    pb.plot_forest({"study": labels, "y": [1, 2, 3], "n": [9] * 3}, ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == labels


def test_the_funnel_shows_the_filled_studies(catheters, ax):
    pb.plot_funnel(catheters, filled=pb.trim_and_fill(catheters), ax=ax)
    assert (len(line(ax, "Published")), len(line(ax, "Filled")), len(ax.patches)) == (18, 7, 3)


def test_studies_lie_on_the_selection_function(curve, ax):
    fit = curve.fits[3]
    t, chance = line(pb.plot_selection(fit, ax=ax), "Published").T
    assert chance == pytest.approx(ndtr(fit.alpha + fit.beta * t))
    with pytest.raises(pb.InputError, match="p below 1"):
        pb.plot_selection(curve.fits[0])


def test_the_profile_crosses_the_cut_off_at_the_limits(curve, ax):
    fit = curve.fits[3]
    heights = np.interp(
        [fit.profile_lower, fit.theta, fit.profile_upper],
        *line(pb.plot_profile(fit, ax=ax), "Profile").T,
    )
    assert heights == pytest.approx([-1.9207, 0, -1.9207], abs=1e-3)


def test_results_for_other_studies_are_refused(curve):
    with pytest.raises(pb.InputError, match="different studies"):
        pb.plot_forest(load("tau_zero"), curve.fits[0])
