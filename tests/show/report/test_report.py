import base64
import os
import re
import shlex
import shutil
from html import escape, unescape
from pathlib import Path
from xml.etree import ElementTree

import docx
import pytest
from matplotlib.image import imread

import glmm_pb as pb
from glmm_pb.analyses import report as writing
from glmm_pb.cli import main
from glmm_pb.cli.parser import parse
from tests.helpers import REFERENCE, run

LABELS = ["<script>alert(1)</script>", "=HYPERLINK(1)", r"$\bad{$", "李 & <b>", "Ames", "Gone"]
DATA = {
    "study": LABELS,
    "y1": [0, 2, 1, 5, 3, None],
    "n1": [40, 90, 60, 200, 150, 9],
    "y0": [4, 7, 6, 9, 12, 1],
    "n0": [42, 88, 61, 205, 149, 9],
}


def section(page, name):
    found = re.search(f'<section id="{name}"[^>]*>(.*?)</section>', page, re.S)[1]
    return re.sub(r"<h2>S\d+\. ", "<h2>", unescape(found))


def saved_data(page):
    return base64.b64decode(re.search(r'href="data:text/csv[^,]*,([^"]*)"', page)[1])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    with pytest.warns(pb.AnalysisWarning, match="Gone"):
        return pb.report(DATA, tmp_path_factory.mktemp("report") / "a.html", p=[1, 0.7, 0.4])


@pytest.fixture
def page(path):
    return path.read_text(encoding="utf-8")


def test_it_holds_the_whole_analysis_and_claims_no_more(page):
    for words in (
        "reaches the null with",
        "After adjustment for bias",
        "This assumes that",
        "Bayes factor",
    ):
        assert words in section(page, "finding")
    assert "Laplace" not in re.sub('"data:[^"]*"', "", section(page, "finding"))
    assert section(page, "rules").count("the null") == 3
    assert "Gone" in section(page, "warnings")
    assert "Not run" not in section(page, "companions")
    assert "Hattori (2024; doi:10.1093/biomtc/ujae092)" in section(page, "methods")
    assert "Egger" not in re.sub('"data:[^"]*"', "", page)
    assert f"glmm-pb {pb.__version__}" in section(page, "repeat")
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)"', page))


def test_two_pages_come_first_and_everything_is_numbered_and_in_words(catheters, tmp_path):
    forms = ["pdf", "svg", "png"]
    path = pb.report(catheters, tmp_path / "a.html", figures=tmp_path / "f", figure_format=forms)
    page = re.sub('"data:[^"]*"', "", path.read_text("utf-8"))
    names = re.findall('<section id="(.*?)"', page)
    assert [*names[:5], names[-1]] == [
        "methods",
        "finding",
        "figures",
        "evidence",
        "supplement",
        "repeat",
    ]
    tables = [f"S{k}" for k in range(1, page.count("<table"))]
    figures = [f"S{k}" for k in range(1, page.count("<img") - 1)]
    assert re.findall(r"<b>Table (\w+)\. \w", page) == ["1", *tables]
    assert re.findall(r"<figcaption>Figure (\w+)\. \w", page) == ["1", "2", *figures]
    text = re.sub("<[^>]*>", " ", page.partition("<body>")[2].partition('id="repeat"')[0])
    # The sheet's own headers are quoted, and are the user's words.
    assert not re.findall(
        r"--[a-z]+|\b[a-z]+_[a-z_]+|\b[yn][01]\b", re.sub('".*?"', "", unescape(text))
    )
    assert all(x in section(page, "evidence") for x in ("GRADE", "ROB-ME", "Item 14", "Harbord"))
    assert {x.suffix[1:] for x in (tmp_path / "f").glob("forest.*")} == set(forms)


def test_a_file_of_several_outcomes_gets_one_report_that_its_command_repeats(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(REFERENCE / "data" / "review.csv", "my review.csv")
    flags = ["--measure", "RR", "--undesirable-in", "Major bleeding", "--p", "1", "0.7", "0.5"]
    assert main(["report", "my review.csv", "-o", "a.html", *flags]) == 0
    page = Path("a.html").read_text("utf-8")
    with pytest.warns(pb.AnalysisWarning, match="no result"):
        studies = pb.read_studies("my review.csv", analysis="Major bleeding")
    silent = pb.adjust(studies, measure="RR", desirable=False).unreported
    assert f"3 trials with no result, {silent.effect:.2f} (" in section(page, "finding")
    assert "Pain score (mean difference)" in section(page, "finding")
    assert 'class="matrix"' in section(page, "figures")
    assert main(shlex.split(re.search("<pre>(.*)</pre>", section(page, "repeat"))[1])[1:]) == 0
    again = Path("report.html").read_text("utf-8")
    assert all(section(again, x) == section(page, x) for x in ("finding", "repeat"))


def test_labels_stay_text(page):
    assert "<script" not in page
    assert all(label in section(page, "data") for label in LABELS[:5])
    assert "\n'=HYPERLINK(1)," in saved_data(page).decode()
    forest = base64.b64decode(re.search(r'svg\+xml;base64,([^"]*)"', section(page, "figures"))[1])
    assert set(LABELS[:5]) <= set(ElementTree.fromstring(forest).itertext())


def test_its_command_repeats_it(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "studies.csv").write_bytes(saved_data(page))
    assert main(shlex.split(re.search("<pre>(.*)</pre>", section(page, "repeat"))[1])[1:]) == 0
    assert section((tmp_path / "report.html").read_text(encoding="utf-8"), "results") == section(
        page, "results"
    )


@pytest.mark.parametrize(
    "data",
    [
        {"y1": [0, 0], "n1": [9, 9], "y0": [0, 0], "n0": [9, 9]},
        {"estimate": [100, 300], "se": [50, 80]},
    ],
    ids=["no events", "estimates"],
)
def test_awkward_data_still_get_a_report(data, tmp_path):
    page = pb.report(data, tmp_path / "a.html", p=[1, 0.7]).read_text(encoding="utf-8")
    assert "Not run" in section(page, "companions")
    assert not re.search(r"\bnan\b", re.sub('"data:[^"]*"', "", page), re.I)


def test_step_rules_are_compared_only_where_significance_means_something(tmp_path):
    rare = {"events": [3, 5, 2, 8], "total": [900, 1200, 700, 2000]}
    options = {"p": [1, 0.5], "bayes": False}
    page = pb.report(rare, tmp_path / "a.html", **options).read_text("utf-8")
    assert "Not fitted: one-sided step and two-sided step" in section(page, "rules")
    assert "also fitted" not in page
    pb.report(rare, tmp_path / "a.html", figures=tmp_path / "figures", **options)
    assert not (tmp_path / "figures" / "rules.pdf").exists()
    page = pb.report(rare, tmp_path / "a.html", null=-2, **options).read_text("utf-8")
    assert "under the two-sided step rule, every study is" in section(page, "rules")
    assert "rules were also fitted" in page


def test_a_failed_run_leaves_the_file_and_never_takes_the_data(catheters, tmp_path, monkeypatch):
    path = tmp_path / "a.html"
    path.write_text("y,n\n1,9\n2,9\n")
    with pytest.raises(pb.InputError, match="holds the data"):
        pb.report(path, path)
    # Text in place of bytes fails only while the file is being written.
    monkeypatch.setattr(writing, "as_page", lambda document: "text")
    with pytest.raises(TypeError):
        pb.report(catheters, path, p=1, profile=False)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("y,n\n1,9\n2,9\n", [path])


def test_it_shows_the_commands_numbers_and_says_each_thing_once(tmp_path, capsys):
    flags = ["--example", "vasospasm", "--p", "1", "0.5"], [str(REFERENCE / "data" / "nausea.csv")]
    flags[1].extend(["--measure", "RR", "--model", "bn", "--p", "1", "0.5"])
    for given in flags:
        assert main(["sensitivity", *given]) == 0
        printed = capsys.readouterr().out.splitlines()
        assert main(["report", *given, "-o", str(tmp_path / "a.html")]) == 0
        capsys.readouterr()
        page = (tmp_path / "a.html").read_text(encoding="utf-8")
        estimates = [line.split("  ")[-1].strip() for line in printed[3:8]]
        assert all(x in section(page, "finding") for x in estimates[:3])
        assert all(x in section(page, "priors") for x in estimates[1:])
    assert page.count("assumes rare events") == 1
    assert section(page, "priors").count("<tr>") == 6 + 9 + 4


def test_any_file_name_and_label_can_be_shown_and_a_ratio_repeats_as_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = Path(os.fsdecode(b"caf\xe9.csv"))
    content = (REFERENCE / "cases" / "hazard_ratios.csv").read_text().replace("Trial A", "A\uffff")
    source.write_text(content, encoding="utf-8")
    page = pb.report(source, "a.html", p=[1, 0.7], threshold=0.9).read_text(encoding="utf-8")
    for picture in re.findall(r'svg\+xml;base64,([^"]*)"', page):
        assert ElementTree.fromstring(base64.b64decode(picture)).tag.endswith("svg")
    Path("studies.csv").write_bytes(saved_data(page))
    assert main(shlex.split(re.search("<pre>(.*)</pre>", section(page, "repeat"))[1])[1:]) == 0
    again = Path("report.html").read_text(encoding="utf-8")
    assert "hazard ratio of 0.9" in section(page, "finding")
    assert section(again, "rules") == section(page, "rules")


def test_notebook_output_escapes_labels():
    studies = pb.read_studies(
        {"study": LABELS[:2], "<i>y": [1, 2], "n": [9, 9]}, columns={"y": "<i>y"}
    )
    for html in (studies._repr_html_(), pb.fit(studies)._repr_html_()):
        assert "&lt;i&gt;y" in html
        assert "<script" not in html


def test_word_holds_the_same_content_as_tables_and_figures(page, tmp_path):
    options = {"p": [1, 0.7, 0.4], "figures": tmp_path / "figures", "figure_format": "png"}
    # Whether a font has the Chinese label depends on the machine.
    with pytest.warns(pb.AnalysisWarning, match="Gone|No installed font"):
        word = docx.Document(pb.report(DATA, tmp_path / "a.docx", **options))
    paragraphs = [paragraph.text for paragraph in word.paragraphs]
    assert "-o report.docx" in paragraphs[-2]
    assert paragraphs[paragraphs.index("Results") + 1] in section(page, "finding")
    assert paragraphs[paragraphs.index("Methods") + 1] in section(page, "methods")
    assert (len(word.tables), len(word.inline_shapes)) == (page.count("<table"), page.count("<img"))
    assert set(LABELS[:5]) <= {
        cell.text for table in word.tables for cell in table.columns[0].cells
    }
    widths = {path.stem: imread(path).shape[1] / 300 for path in options["figures"].iterdir()}
    assert widths == {"forest": 7} | dict.fromkeys(
        ("sensitivity", "rules", "funnel", "profile", "selection"), 3.5
    )


def test_the_methods_state_the_options_and_the_command_repeats_them(catheters, tmp_path, capsys):
    flags = (
        "--measure RR --rule step --unpublished 0 4 --small-sample --no-bayes --threshold 0.8 "
        "--sizes 20 --control-risk 0.1"
    )
    where = ["-o", str(tmp_path / "a.txt"), "--figures", str(tmp_path)]
    assert main(["report", "--example", "catheters", *flags.split(), *where]) == 0
    page = (tmp_path / "a.txt").read_text(encoding="utf-8")
    for words in (
        "a risk ratio",
        "one-sided P",
        "small-sample",
        "maximum likelihood",
        "includes 0.8",
        "risk of 10%",
        "Huang",
    ):
        assert words in section(page, "full-methods")
    repeated = parse(shlex.split(re.search("<pre>(.*)</pre>", section(page, "repeat"))[1])[1:])
    assert vars(repeated) == vars(
        parse(["report", "studies.csv", "-o", "report.html", "--model", "hn", *flags.split()])
    )
    assert (tmp_path / "forest.pdf").read_bytes().startswith(b"%PDF")
    assert len(capsys.readouterr().out.splitlines()) == 7


@pytest.mark.slow
@pytest.mark.parametrize(
    ("width", "media"),
    [(360, "screen"), (657, "print"), (1200, "screen")],
    ids=["phone", "A4", "desk"],
)
def test_chromium_renders_it(page, tmp_path, width, media):
    browser = os.environ.get("CHROMIUM") or shutil.which("chromium")
    assert browser, "Install Chromium, or set CHROMIUM to a browser of its family."
    # A frame sets the width, since a window cannot be as narrow as a phone. 657 px is A4's 174 mm.
    probe = """<script>onload = () => parent.document.title = [
        [...document.images].filter(image => image.naturalWidth > 0).length,
        document.scripts.length,
        document.documentElement.scrollWidth <= innerWidth,
        [...document.querySelectorAll(SEEN)].every(x => x.getBoundingClientRect().right <=
        innerWidth),
        document.querySelector("#data td").textContent.length].join(" ")</script>"""
    # Paper cannot scroll, so there everything must fit. On a screen the finding must.
    probe = probe.replace("SEEN", '"body *"' if media == "print" else '"#finding *"')
    # The page's own policy would block the probe, as it would any script.
    page = page.replace("default-src 'none'; ", "").replace(f"@media {media}", "@media all") + probe
    frame = f'<meta charset="utf-8"><iframe width="{width}" srcdoc="{escape(page)}"></iframe>'
    (tmp_path / "a.html").write_text(frame, encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    profile = f"--user-data-dir={tmp_path / 'profile'}"
    dom = run(browser, *flags.split(), profile, (tmp_path / "a.html").as_uri(), timeout=120)
    assert f"<title>6 1 true true {len(LABELS[0])}</title>" in dom
