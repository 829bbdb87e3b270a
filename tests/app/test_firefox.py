"""The main path in Firefox. Playwright drives only its own build, so this speaks WebDriver BiDi."""

import json
import re
import shutil
import subprocess
import time
from contextlib import contextmanager

import pytest
from websockets.sync.client import connect

from tests.app.browser import PATIENCE
from tests.helpers import REFERENCE

pytestmark = pytest.mark.slow


class Firefox:
    def __init__(self, socket):
        self.socket = socket
        self.send("session.new", capabilities={})
        self.context = self.send("browsingContext.getTree")["contexts"][0]["context"]

    def send(self, method, **params):
        self.socket.send(json.dumps({"id": 1, "method": method, "params": params}))
        reply = json.loads(self.socket.recv(PATIENCE / 1000))
        assert reply["type"] == "success", reply
        return reply["result"]

    def do(self, method, **params):
        return self.send(method, context=self.context, **params)

    def find(self, selector, text=""):
        """Wait for an element with this text, on a page that has settled."""
        script = f"""[...document.querySelectorAll({json.dumps(selector)})].find((x) =>
            x.textContent.includes({json.dumps(text)}) && !document.querySelector("body.stale"))"""
        target = {"context": self.context}
        for _ in range(PATIENCE // 100):
            found = self.send(
                "script.evaluate", expression=script, target=target, awaitPromise=False
            )
            if found["result"]["type"] == "node":
                return {"sharedId": found["result"]["sharedId"]}
            time.sleep(0.1)
        pytest.fail(f"No {selector} with {text!r} appeared.")

    def click(self, *elements):
        steps = []
        for element in elements:
            origin = {"type": "element", "element": element}
            steps.append({"type": "pointerMove", "x": 0, "y": 0, "origin": origin})
            steps += [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")]
        self.do("input.performActions", actions=[{"type": "pointer", "id": "a", "actions": steps}])


@contextmanager
def firefox(profile):
    path = shutil.which("firefox-esr") or shutil.which("firefox")
    assert path, "Install Firefox."
    command = [path, "--headless", "--profile", profile, "--remote-debugging-port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = next(x[0] for line in process.stderr if (x := re.search(r"ws://\S+", line)))
            with connect(f"{address}/session", proxy=None) as socket:
                yield Firefox(socket)
        finally:
            process.terminate()


def test_a_sheet_goes_to_its_answer_and_a_reload_keeps_it(address, tmp_path):
    with firefox(tmp_path) as page:
        page.do("browsingContext.setViewport", viewport={"width": 1280, "height": 1400})
        page.do("browsingContext.navigate", url=address, wait="complete")
        page.find("#result .empty")
        sheet = REFERENCE / "page" / "autosum.xlsx"
        page.do("input.setFiles", element=page.find("#file"), files=[str(sheet)])
        page.find("#summary", "8 studies used")
        first, third = (page.find(f"#cells input[aria-label^='Use {x}']") for x in ("A", "Chen"))
        page.click(first, third, first)
        page.find("#summary", "7 studies used")
        page.click(page.find("#go"))
        page.find("#words", "0.55 (0.24 to 0.88)")
        page.do("browsingContext.reload", wait="complete")
        page.find("#words", "0.55 (0.24 to 0.88)")
