"""Ordinary sheets on the page, clicked as a new user would: rows, outcomes and kept work."""

import io
import re

import docx
import pandas as pd
import pytest
from playwright.sync_api import expect

import glmm_pb as pb
from tests.app.browser import download, new_page, settle, step, upload
from tests.data.samples import cochrane_package
from tests.helpers import REFERENCE

pytestmark = pytest.mark.slow
PAGE = REFERENCE / "page"
CODES = re.compile(r"(?<![\w-])--[a-z]|\b[ynft][01]\b|\b[a-z]+_[a-z_]+\b|\w=[\"{\[T]")


def give(page, name):
    upload(page, name, (PAGE / name).read_bytes())
    settle(page)


def paste(page, name):
    # Excel ends each line, the last too, with a carriage return and a line feed.
    page.fill("#paste", "".join(f"{x}\r\n" for x in (PAGE / name).read_text("utf-8").splitlines()))
    expect(page.locator("#summary h2")).to_have_text("pasted.tsv")
    settle(page)


def used(page, count):
    expect(page.locator("#summary")).to_contain_text(f"{count} studies used")
    settle(page)


def answer(page):
    step(page, "answer")
    settle(page)
    return page.inner_text("#words")


def choose(page, outcome):
    step(page, "data")
    page.select_option("#analysis", label=outcome)
    settle(page)


@pytest.mark.parametrize("name", ["autosum.xlsx", "autosum.tsv", "total.xlsx"])
def test_a_sum_row_stays_a_sum_when_a_study_is_unticked(page, name):
    (paste if name.endswith("tsv") else give)(page, name)
    page.get_by_label("Use Chen").uncheck()
    used(page, 7)
    expect(page.locator("#summary")).to_contain_text("1 left out")
    expect(page.locator("#summary")).not_to_contain_text("not the sum")
    expect(page.locator("#cells tbody tr").last).to_contain_text("a total")
    assert "0.55 (0.24 to 0.88)" in answer(page)


def test_a_row_is_known_by_its_place(page):
    paste(page, "authoryear.tsv")
    page.get_by_label("Use Smith 2001").uncheck()
    used(page, 7)
    expect(page.get_by_label("Use Smith 2003")).to_be_checked()
    give(page, "twolabels.xlsx")
    page.get_by_label("Use Chen").uncheck()
    page.get_by_label("What Trial name holds").select_option("study")
    expect(page.get_by_label("Use TRIAL-C")).not_to_be_checked()
    used(page, 7)


@pytest.mark.parametrize("gap", [0, 40, 150, 400])
def test_no_click_is_lost_while_the_grid_redraws(page, gap):
    give(page, "plain.xlsx")
    for k in (2, 4, 5, 7):
        box = page.locator(f"#use-{k}").bounding_box()
        page.mouse.click(box["x"] + 5, box["y"] + 5, delay=gap / 3)
        page.wait_for_timeout(gap)
    used(page, 4)
    assert page.locator("#cells input:checked").count() == 4


def test_the_grid_shows_what_is_used_and_what_is_wrong(page):
    give(page, "nr.xlsx")
    expect(page.get_by_label("Use Chen")).not_to_be_checked()
    assert page.inner_text("#summary").count("has no value") == 1
    give(page, "dates.xlsx")
    expect(page.locator("#cells td.bad")).to_contain_text("2024-03-12")
    expect(page.locator("#summary")).to_contain_text("which Excel makes")
    give(page, "codes.xlsx")
    page.click("#more summary")
    page.fill("#reading-missing", "-99, 999")
    used(page, 6)
    give(page, "plain.xlsx")
    page.select_option("#role-2", "")
    expect(page.locator("#summary")).to_contain_text("is still used")


def test_a_header_of_numbers_is_asked_about_and_no_code_shows(page):
    page.fill("#paste", "just\tone\tline")
    expect(page.locator("#unread")).to_contain_text("one line")
    paste(page, "numhead.tsv")
    page.get_by_role("button", name="It is a header").click()
    expect(page.locator("#role-5")).to_be_visible()
    settle(page)
    assert not CODES.search(page.inner_text("main"))
    for place, role in enumerate(("y1", "n1", "y0", "n0"), 2):
        page.select_option(f"#role-{place}", role)
    used(page, 8)
    assert not CODES.search(answer(page))
    page.click("#view-details")
    settle(page)
    assert not CODES.search(page.inner_text("main"))


@pytest.mark.parametrize(
    ("name", "outcome"),
    [("merged_outcome", "Death"), ("wide4", "Deaths"), ("wide3", "Mortality"), ("stack", "Death")],
)
def test_an_outcome_is_asked_for_and_named(page, name, outcome):
    give(page, f"{name}.xlsx")
    expect(page.locator("#summary")).to_contain_text("2 outcomes")
    page.locator("#outcomes").get_by_role("button", name=outcome).click()
    used(page, 8)
    assert "0.57 (0.31 to 0.83)" in answer(page)
    expect(page.locator("#part")).to_have_text(outcome)


def test_settings_belong_to_their_outcome_and_outlast_back_forward_and_reload(page):
    give(page, "long.xlsx")
    choose(page, "Death")
    page.get_by_label("Use Chen").uncheck()
    step(page, "answer")
    page.select_option("#option-desirable", "good")
    page.click("#exempt summary")
    page.locator("#exempt-list").get_by_label("Fox").check()
    page.fill("#option-exempt_from", "1,500")
    death = answer(page)
    assert re.search("7 studies.*Fox 2010, Huang 2015", death, re.S)
    page.fill("#count", "500")
    expect(page.locator("#sentence")).to_contain_text("500 unpublished studies")
    page.click("#back")
    page.locator("#review").get_by_role("button", name="Bleeding").click()
    assert re.search(r"8 studies.*as published\s+2.19 ", answer(page), re.S)
    expect(page.locator("#option-desirable")).to_have_value("")
    page.go_back()
    expect(page.locator("#review")).to_be_visible()
    page.go_back()
    expect(page.locator("#part")).to_have_text("Death")
    page.reload()
    expect(page.locator("#words")).to_be_visible()
    assert answer(page) == death
    expect(page.locator("#count")).to_have_value("500")
    page.go_forward()
    expect(page.locator("#fragile")).to_contain_text("finding")
    assert "Chen" not in page.evaluate("JSON.stringify([sessionStorage, history.state, location])")


def test_a_download_outlasts_a_change_and_names_its_outcome(page):
    give(page, "long.xlsx")
    choose(page, "Bleeding")
    step(page, "take")
    table = pd.read_csv(download(page, "Table").path())
    assert table["estimate"][:2].tolist() == ["as published", "adjusted for bias"]
    assert table.loc[0, ["measure", "outcome"]].tolist() == ["odds ratio", "Bleeding"]
    with page.expect_download() as saved:
        page.get_by_role("button", name="Word report").click()
        step(page, "answer")
        page.select_option("#option-measure", "RR")
    assert saved.value.suggested_filename == "bleeding-report.docx"
    text = " ".join(x.text for x in docx.Document(saved.value.path()).paragraphs)
    assert "odds ratio of 2.19" in text


def test_a_cochrane_package_opens_each_analysis_in_its_own_measure(page):
    upload(page, "package.zip", cochrane_package())
    page.click("#go")
    settle(page)
    measures = ["risk ratio", "standardised mean difference", "odds ratio"]
    expect(page.locator("#review .measure")).to_have_text(measures)
    page.locator("#review").get_by_role("button", name="1.1 Death").click()
    expected = pb.fit(pb.read_studies(io.BytesIO(cochrane_package()), analysis="1.1"), measure="RR")
    assert re.search(rf"risk ratio .*\nas published\s+{expected.effect:.2f} ", answer(page))
    expect(page.locator("#option-measure")).to_have_value("RR")


def test_a_sheet_of_events_means_and_withheld_results_goes_to_one_report(browser, address):
    page = new_page(browser, address, 390, 800)
    upload(page, "review.csv", (REFERENCE / "data" / "review.csv").read_bytes())
    choose(page, "Major bleeding")
    page.get_by_label("Use Ivy").uncheck()
    assert "2 of 7 trials" in answer(page)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    step(page, "take")
    page.click("#whole")
    step(page, "answer")
    settle(page)
    assert "with the tick beside its row" in page.inner_text("#review")
    step(page, "take")
    report = docx.Document(download(page, "Word report").path())
    rows = [[cell.text for cell in row.cells[:2]] for row in report.tables[0].rows[1:]]
    assert rows == [
        ["Death (odds ratio)", "9"],
        ["Major bleeding (odds ratio)", "5 of 7"],
        ["Pain score (mean difference)", "8"],
    ]
    assert page.problems == []
