"""The page, in a real browser."""

import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import zipfile
from functools import partial
from http.client import HTTPConnection
from urllib.parse import urlsplit

import docx
import pytest
from playwright.sync_api import expect

import glmm_pb as pb
from glmm_pb.cli import main
from tests.app.browser import download, new_page, served, settle, step, upload
from tests.data.rows.test_sheets import SHEETS
from tests.helpers import COMMAND, REFERENCE, run

pytestmark = pytest.mark.slow
MARKUP = "<img src=x onerror=alert(1)>"
ODD = f"""Trial,aa,bb,cc,dd,Region
{MARKUP},1,50,4,52,north
Bell,0,40,3,41,north
Cole,3,120,9,118,south
Dale,2,80,7,86,south
Eve's,5,200,8,190,north
Fox,1,60,5,66,south
"""
ROLES = {"y1": "aa", "n1": "bb", "y0": "cc", "n0": "dd"}
PLAIN = ODD.replace("aa,bb,cc,dd", "y1,n1,y0,n0")


def words(text):
    return " ".join(text.split())


def shown(page):
    settle(page)
    return words(page.inner_text("#words"))


def test_from_a_sheet_that_needs_its_columns_chosen_to_a_report(
    page, tmp_path, capsys, monkeypatch
):
    name = "my <b>trials.csv"
    upload(page, name, ODD)
    expect(page.locator("#summary .error")).to_contain_text("No column was recognised")
    for place, role in enumerate(ROLES, 2):
        page.select_option(f"#role-{place}", role)
        settle(page)
    page.get_by_label("Use Fox").uncheck()
    expect(page.locator("#summary")).to_contain_text("5 studies used")
    expect(page.locator("#cells tbody tr").nth(1)).to_contain_text(MARKUP)
    page.click("#go")
    page.select_option("#option-measure", "RR")
    page.fill("#option-threshold", "0.9")
    page.click("#exempt summary")
    page.locator("#exempt-list").get_by_label("Eve's").check()
    answer = shown(page)
    assert re.search("risk ratio of 0.9.*Eve's", answer)

    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_text(ODD)
    studies = pb.read_studies(name, columns=ROLES, exclude="Fox")
    expected = pb.adjust(studies, measure="RR", exempt="Eve's", unpublished=7)
    page.locator("#missing").fill("7")
    expect(page.locator("#sentence")).to_have_text(expected.sentences()[0])
    assert f"is {expected.table['effect'][0]:.2f} (" in page.inner_text("#sentence")

    step(page, "take")
    report = docx.Document(download(page, "Word report").path())
    adjusted = re.search(r"adjusted for bias (.*?\))", answer)[1]
    assert ["Adjusted for bias", adjusted] in [
        [cell.text for cell in row.cells[:2]] for row in report.tables[0].rows
    ]
    assert main(shlex.split(page.inner_text("#commands").splitlines()[0])[1:]) == 0
    # The page has no control for this advice, and so leaves it out.
    advice = " To widen them, give {}."
    assert words(capsys.readouterr().out).replace(advice.format("--small-sample"), "") == answer
    printed = words(run(sys.executable, "-c", page.inner_text("#python")))
    assert printed.replace(advice.format("small_sample=True"), "") == answer
    assert page.locator("main img[src=x], main h2 b").count() == 0


def test_every_view_and_file(page):
    upload(page, "plain.csv", PLAIN)
    page.click("#go")
    page.select_option("#option-by", "Region")
    assert "2 subgroups of Region" in shown(page)
    for view in ("forest", "funnel", "answer"):
        page.click(f"#view-{view}")
        settle(page)
        assert page.locator(f".view.{view} img").evaluate("x => x.decode().then(() => x.width)")
    page.click("#view-details")
    assert "95% Laplace" in shown(page)
    step(page, "take")
    with zipfile.ZipFile(download(page, "Figures").path()) as figures:
        assert {"forest.pdf", "subgroups.pdf"} <= set(figures.namelist())
    assert download(page, "Table").path().read_text().startswith("p,unpublished,")
    assert download(page, "Save that file").path().read_text() == PLAIN


def test_an_error_leaves_the_choices_in_place_and_no_result(page):
    upload(page, "bad.xlsx", b"PK\x03\x04junk")
    expect(page.locator("#summary .error")).to_contain_text("bad.xlsx cannot be read")
    upload(page, "plain.csv", PLAIN)
    page.click("#go")
    shown(page)
    page.fill("#option-threshold", "lots")
    assert not page.locator("#words").is_visible()
    expect(page.locator("#result .error")).to_contain_text('"lots", which is not a number')
    expect(page.locator("#option-threshold")).to_have_value("lots")
    expect(page.locator("#option-threshold")).to_be_focused()


def test_a_suggested_option_is_a_button(page):
    upload(page, "imputed.csv", (SHEETS / "imputed_counts.csv").read_bytes())
    page.get_by_role("button", name="Round the counts").click()
    expect(page.locator("#go")).to_be_visible()


def test_a_row_of_a_whole_review_opens_its_analysis(page):
    rows = PLAIN.replace("Region", "Outcome").replace("north", "death").replace("south", "stroke")
    page.fill("#paste", rows.replace(",", "\t"))
    page.get_by_label("Outcome", exact=True).select_option(label="Every outcome")
    page.click("#go")
    row = page.locator("#review tr", has_text="stroke").first
    settle(page)
    estimate = row.locator("td.adjusted").inner_text().split()[0]
    row.click()
    assert f"adjusted for bias {estimate} (" in shown(page)
    expect(page.locator("#part")).to_have_text("stroke")
    page.click("#back")
    expect(page.locator("#review")).to_contain_text("death")


def test_it_works_by_keyboard_and_fits_a_small_screen(browser, address):
    page = new_page(browser, address, 1024, 600)

    def tab_to(name):
        for _ in range(80):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.id") == name:
                return
        pytest.fail(f"The Tab key never reaches {name}.")

    tab_to("example")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#go")).to_be_visible()
    tab_to("go")
    page.keyboard.press("Enter")
    settle(page)
    tab_to("missing")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#sentence")).to_contain_text("With 1 unpublished study")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_two_tabs_do_not_share_data(page, browser, address):
    upload(page, "secret.csv", PLAIN)
    other = new_page(browser, address)
    assert "secret" not in other.content()
    other.select_option("#example", "magnesium")
    expect(other.locator("#summary")).to_contain_text("16 studies")
    expect(page.locator("#summary")).to_contain_text("6 studies used")


SOCKET = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
SOCKET["Sec-WebSocket-Key"] = "A" * 22 + "=="


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/", {}, 200),
        ("/", {"Host": "elsewhere.example"}, 403),
        ("/", {"Origin": "http://elsewhere.example"}, 403),
        ("/", {"Sec-Fetch-Site": "cross-site"}, 403),
        ("/", {"Referer": "http://elsewhere.example/"}, 403),
        ("/websocket/", SOCKET | {"Origin": "OWN"}, 101),
        ("/websocket/", SOCKET | {"Origin": "http://127.0.0.1:1"}, 403),
        ("/websocket/", SOCKET, 403),
    ],
)
def test_it_refuses_other_hosts_and_origins(address, path, headers, status):
    assert urlsplit(address).hostname == "127.0.0.1"
    connection = HTTPConnection(urlsplit(address).netloc)
    own = json.loads(json.dumps(headers).replace("OWN", address.rstrip("/")))
    connection.request("GET", path, headers=own)
    with connection.getresponse() as response:
        assert response.status == status
    connection.close()


def test_it_opens_a_file_and_leaves_nothing_behind(browser, tmp_path, monkeypatch):
    (tmp_path / "first.csv").write_text(PLAIN)
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    with served(tmp_path / "first.csv") as address:
        page = new_page(browser, address)
        expect(page.locator("#summary")).to_contain_text("6 studies used")
        upload(page, "second.csv", PLAIN)
        assert not any(b"Bell" in x.read_bytes() for x in temporary.rglob("*") if x.is_file())
    expect(page.locator("#lost")).to_be_visible()
    assert list(temporary.iterdir()) == []


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_however_it_ends_its_workers_end_too(tmp_path, ending):
    command = [*COMMAND, "app", "--no-browser"]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    # The server would inherit an ignored hang-up from tests that run under nohup.
    heed = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, env=environment, preexec_fn=heed
    ) as server:
        server.stdout.readline()
        server.send_signal(ending)
        # The workers share this pipe, which closes only when they have all gone.
        server.communicate(timeout=120)
    if ending != signal.SIGKILL:
        assert (server.returncode, list(tmp_path.iterdir())) == (0, [])


def test_the_command_names_what_stops_it(capsys, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["app", "--port", str(taken.getsockname()[1])]) == 2
    assert "Cannot listen on port" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "starlette", None)
    assert main(["app"]) == 2
    assert "glmm-pb[app]" in capsys.readouterr().err


def test_a_repeated_label_can_be_taken_as_a_cluster(page):
    upload(page, "clustered.csv", (REFERENCE / "data" / "clustered.csv").read_bytes())
    page.get_by_role("button", name="Cluster: trial").first.click()
    settle(page)
    page.click("#go")
    assert '15 clusters of "trial"' in shown(page)
    assert "label repeats" not in shown(page)
    assert page.input_value("#option-cluster") == "trial"
