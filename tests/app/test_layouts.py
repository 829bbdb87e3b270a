"""On the page any sheet has a way in: by its roles and rows, or through the plain table."""

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.app.browser import download, settle, step, upload
from tests.app.test_work import answer, choose, used
from tests.data.invented import invent
from tests.data.propose.test_habits import HABITS, WORKBOOKS

pytestmark = pytest.mark.slow
PLAIN = (
    "Study,y1,n1,y0,n0\nAmes,3,120,9,118\nBoyd,0,45,2,44\nCruz,21,1250,30,1244\nDale,4,80,7,86\n"
)


def give(page, name):
    upload(page, f"{name}.xlsx", (HABITS / f"{name}.xlsx").read_bytes())
    settle(page)


def paste_into(page, cell, text):
    script = """(cell, text) => {
        const clipboardData = new DataTransfer();
        clipboardData.setData("text", text);
        cell.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true }));
    }"""
    page.locator(f"#cell-{cell}").evaluate(script, text)
    settle(page)


def test_arms_named_by_their_drugs_are_one_click_away_and_name_the_result(page):
    give(page, "arms_above_apixaban_warfarin")
    page.get_by_role("button", name="Control: Warfarin").click()
    used(page, 7)
    assert "fewer events with Apixaban than with Warfarin" in answer(page)
    step(page, "data")
    page.click("#swap")
    assert "more events with Warfarin than with Apixaban" in answer(page)


def test_each_workbook_lists_its_deaths(page):
    for name in (x for x, (options, _) in WORKBOOKS.items() if options == {"analysis": "death"}):
        give(page, name)
        choose(
            page,
            next(x for x in page.locator("#analysis option").all_inner_texts() if "Death" in x),
        )
        used(page, 7)
    give(page, "time_point_hides_menu")
    choose(page, "Death")
    page.get_by_label("Time point", exact=True).select_option("1 year")
    used(page, 4)
    expect(page.locator("#analysis")).to_contain_text("Bleeding")


@pytest.mark.parametrize("seed", [3, 14, 27])
def test_an_invented_sheet_can_be_read_by_clicking(page, seed):
    sheet = invent(seed)
    upload(page, f"invented-{seed}", sheet.source().read())
    settle(page)
    if "sheet" in sheet.exact:
        page.select_option("#sheet-tab", sheet.exact["sheet"])
        settle(page)
    page.fill("#reading-rows", sheet.exact["rows"])
    settle(page)
    columns = sheet.exact["columns"]
    for number in dict.fromkeys(columns.values()):
        page.select_option(
            f"#role-{number}", " ".join(x for x, k in columns.items() if k == number)
        )
        settle(page)
    if "control" in sheet.exact:
        page.click("#more summary")
        page.fill("#reading-control", sheet.exact["control"])
    used(page, len(sheet.expected))
    page.click("#type")
    table = pd.read_csv(download(page, "Download this table").path())
    assert table.dropna().to_numpy().tolist() == sheet.expected


def test_a_row_that_was_taken_for_a_total_can_be_ticked(page):
    upload(page, "total.csv", PLAIN + "Total,28,1495,48,1492\n")
    used(page, 4)
    page.get_by_label("Use Total").check()
    used(page, 5)
    expect(page.locator("#reading-rows")).to_have_value("2-6")


def test_the_plain_table_takes_columns_and_corrections_and_is_kept(page):
    page.click("#type")
    expect(page.locator("#summary")).to_contain_text("Type or paste")
    expect(page.locator("#summary .error, #summary .warning")).to_have_count(0)
    page.fill("#arm-1", "apixaban")
    page.fill("#arm-2", "warfarin")
    paste_into(page, "2-1", "=Ames\r\nBoyd\r\nCruz\r\n")
    paste_into(page, "2-2", "3\t120\n0\t45\n21\t1250")
    paste_into(page, "2-4", "9\n200\n30")
    paste_into(page, "2-5", "118\n44\n1244")
    expect(page.locator("#typed td.bad input")).to_have_value("200")
    page.fill("#cell-3-4", "2")
    used(page, 3)
    page.reload()
    used(page, 3)
    lines = download(page, "Download this table").path().read_text("utf-8-sig").splitlines()
    assert lines[:2] == [
        "Study,apixaban events,apixaban total,warfarin events,warfarin total",
        "'=Ames,3,120,9,118",
    ]
    assert "apixaban against warfarin" in answer(page)


def test_a_mended_file_keeps_its_settings_though_its_rows_have_moved(page):
    upload(page, "trials.csv", PLAIN)
    page.get_by_label("Use Boyd").uncheck()
    used(page, 3)
    upload(page, "trials.csv", PLAIN.replace("Ames", "Abel,1,50,2,50\nAmes"))
    used(page, 4)
    expect(page.get_by_label("Use Boyd")).not_to_be_checked()
    upload(page, "other.csv", PLAIN)
    used(page, 4)
    page.get_by_role("button", name="Use the settings of trials.csv").click()
    used(page, 3)
