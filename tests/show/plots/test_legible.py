"""In every figure that we export, all text lies inside the page and none overlaps."""

from dataclasses import replace
from itertools import combinations

import pandas as pd
import pytest
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import glmm_pb as pb
from glmm_pb.analyses import report
from glmm_pb.show.report.figures import figure_of, for_journal, text_size
from glmm_pb.show.report.pictures import forest_pages
from tests.helpers import REFERENCE

pytestmark = pytest.mark.filterwarnings("ignore::glmm_pb.AnalysisWarning")
OUTCOME = "Catheter-related bloodstream infection, confirmed by paired cultures within 30 days"
ARMS = "chlorhexidine and silver sulfadiazine catheters", "standard uncoated polyurethane catheters"


def faults(figure):
    """Return each text that is drawn outside the figure, and each two that overlap."""
    drawn = {}
    draw = Text.draw

    def record(text, renderer):
        if text.get_visible() and text.get_text().strip():
            drawn[text] = text.get_text(), Text.get_window_extent(text, renderer).padded(-0.5)
        draw(text, renderer)

    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", record)
        canvas.draw()
    boxes = list(drawn.values())
    assert len(boxes) > 4
    outside = [x for x, box in boxes if figure.bbox.count_contains(box.corners()) < 4]
    return outside + [
        (a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)
    ]


def exported(monkeypatch, tmp_path, source, **options):
    """Return the figures of a report: those in it, and those for a journal."""
    found = []

    def keep(document, figures, targets):
        blocks = [block for section in document.sections for block in section.blocks]
        found.extend(block for block in blocks if hasattr(block, "draw"))
        found.extend(for_journal(picture) for _, picture in figures)
        return [targets.output]

    monkeypatch.setattr(report, "_write", keep)
    pb.report(source, tmp_path / "report.html", **options)
    return list({(x.name, x.size): x for x in found}.values())


def check(pictures):
    found = {}
    for picture in pictures:
        with rc_context({"font.size": text_size(picture)}):
            found[picture.name, picture.size] = faults(figure_of(picture))
    assert {name: own for name, own in found.items() if own} == {}


def with_long_names(name):
    table = pb.load_example(name).table
    table["study"] = [
        f"The {x} Collaborative Investigators' Study Group 2004" if k % 4 == 0 else x
        for k, x in enumerate(table["study"])
    ]
    table["Setting in which the catheters were placed"] = (
        ["Intensive care or high dependency", "General ward"] * 9
    )[: len(table)]
    return replace(pb.read_studies(table), _outcome=OUTCOME, arms=ARMS)


def test_a_report_with_long_names(monkeypatch, tmp_path):
    by = "Setting in which the catheters were placed"
    options = {"measure": "RR", "threshold": 0.8, "desirable": False, "by": by, "bayes": False}
    check(exported(monkeypatch, tmp_path, with_long_names("catheters"), **options))


@pytest.mark.parametrize("name", ["duchenne", "means", "moderated"])
def test_reports_of_other_kinds(monkeypatch, tmp_path, name):
    source = pb.load_example(name) if name == "duchenne" else REFERENCE / "data" / f"{name}.csv"
    options = {"moderators": "dose"} if name == "moderated" else {}
    check(exported(monkeypatch, tmp_path, source, p=[1, 0.7, 0.5], bayes=False, **options))


def test_a_review_with_long_names(monkeypatch, tmp_path):
    check(exported(monkeypatch, tmp_path, REFERENCE / "cases" / "long-names-data-rows.csv"))


@pytest.mark.parametrize("size", [10, 12])
def test_the_figures_of_a_notebook_and_of_the_page(size):
    import matplotlib.pyplot as plt

    studies = with_long_names("catheters")
    curve = pb.sensitivity(studies)
    answer = curve.adjusted()
    plots = [answer.plot, curve.plot, answer.check().plot, pb.compare(curve.fits[3], answer).plot]
    plots += [
        lambda: pb.plot_forest(studies, answer),
        lambda: pb.plot_funnel(studies, answer=answer),
    ]
    with rc_context({"font.size": size}):
        found = [faults(plot().figure) for plot in plots]
    plt.close("all")
    assert found == [[]] * len(plots)


def test_the_forest_plot_has_every_trial_that_fits_and_no_ratio_for_one_with_no_events():
    table = pd.concat([pb.load_example("catheters").table] * 3).head(42).assign(study=range(42))
    (picture,) = forest_pages(pb.sensitivity(table, p=1))
    texts = [text.get_text() for text in figure_of(picture).axes[0].texts]
    assert picture.size[1] < 9.4
    assert texts.count("not estimable") == sum(table["y1"] + table["y0"] == 0) > 0
