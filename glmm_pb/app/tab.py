"""One tab of the browser: its choices, and the results that belong to them."""

import base64
from collections.abc import Callable
from functools import partial, wraps
from typing import Any

from shiny import Session, reactive, render, ui

from glmm_pb.app import jobs, markup
from glmm_pb.app.changes import EDITS, SOURCES
from glmm_pb.app.request import Request, Upload
from glmm_pb.app.workers import Outcome, Worker, Workers
from glmm_pb.data.preview import Preview


class Slot:
    """The latest job of one kind. It gives an outcome only for the arguments that made it."""

    def __init__(self, worker: Worker) -> None:
        async def run(*call: Any) -> tuple[tuple[Any, ...], Outcome]:
            return call, await worker.run(*call)

        self._task = reactive.ExtendedTask(run)
        self._call: tuple[Any, ...] = ()

    def drop(self) -> None:
        """Stop waiting for the job."""
        self._call = ()
        self._task.cancel()

    def outcome(self, job: Callable[..., Any], *arguments: Any) -> Outcome | None:
        """Start the job if it is new, and return its outcome once there is one."""
        call = job, *arguments
        if call != self._call:
            self.drop()
            self._call = call
            self._task.invoke(*call)
        if self._task.status() != "success":
            return None
        made_by, outcome = self._task.value()
        return outcome if made_by == call else None


class Tab:
    """The state of one tab. Nothing in it is shared but the workers, which keep nothing."""

    def __init__(self, workers: Workers, first: Upload | None, session: Session) -> None:
        self.session = session
        self.request = reactive.value(None if first is None else Request(first))
        self.view = reactive.value("answer")
        self.download = reactive.value("")
        self.downloaded = reactive.value[Outcome | None](None)
        # The request that listed the analyses, once one of them is open.
        self.review = reactive.value[Request | None](None)
        # The last sheet that was read, which stays on the page while the next is read.
        self.seen = reactive.value[tuple[Request, Outcome] | None](None)
        self.reading = Slot(workers.reader)
        self.fitting = Slot(workers.fitter)
        self.screening = Slot(workers.fitter)
        self.writing = Slot(workers.fitter)

    def connect(self) -> None:
        """Tie the page's one input and its outputs to this tab."""
        reactive.effect(priority=2)(reactive.event(self.session.input.change)(self._changed))
        reactive.effect(priority=1)(self._read)
        reactive.effect(self._send_file)
        for part in (self.sheet, self.summary, self.controls, self.result, self.takeaway):
            self.session.output(suspend_when_hidden=False)(_as_output(part))
        self.session.on_ended(self._close)

    def _close(self) -> None:
        with reactive.isolate():
            for slot in (self.reading, self.fitting, self.screening, self.writing):
                slot.drop()

    async def _changed(self) -> None:
        change = self.session.input.change()
        kind = change["kind"]
        name = change.get("name", "")
        before = self.request()
        if kind in SOURCES:
            self._choose(Request(SOURCES[kind](name, change["value"])))
            self.seen.set(None)
        elif kind == "view":
            self.view.set(name)
        elif kind == "download":
            self.downloaded.set(None)
            self.download.set(name)
        elif kind == "back":
            self._choose(self.review())
        elif kind == "data" and before is not None:
            await self._save(before.upload.name, before.upload.content)
        elif before is not None:
            self._choose(EDITS[kind](before, name, change.get("value")))
            if change.get("opens"):
                self.review.set(before)
        # The page hides its results from a click until this arrives.
        self.session.on_flushed(partial(self._acknowledge, change["turn"]))

    async def _acknowledge(self, turn: int) -> None:
        await self.session.send_custom_message("seen", {"turn": turn})

    def _choose(self, request: Request | None) -> None:
        before = self.request()
        if request is None or request == before:
            return
        if before is None or request.upload is not before.upload:
            self.review.set(None)
            self.view.set("answer")
        if "by" in request.options and (before is None or "by" not in before.options):
            self.view.set("subgroups")
        self.request.set(request)
        self.download.set("")
        self.downloaded.set(None)
        for slot in (self.fitting, self.writing):
            slot.drop()

    def _read(self) -> None:
        if (request := self.request()) is None:
            return
        reading = Request(request.upload, request.reading)
        if (outcome := self.reading.outcome(jobs.look, reading)) is not None:
            with reactive.isolate():
                if self.seen() != (reading, outcome):
                    self.seen.set((reading, outcome))

    def _looked(self) -> Outcome | None:
        """Return what was read under the present choices, once it has been."""
        request = self.request()
        seen = self.seen()
        if request is None or seen is None:
            return None
        reading, outcome = seen
        return outcome if reading == Request(request.upload, request.reading) else None

    async def _send_file(self) -> None:
        if not (name := self.download()):
            return
        if (outcome := self.writing.outcome(jobs.file, self.request(), name)) is None:
            return
        self.download.set("")
        self.downloaded.set(outcome)
        if not outcome.error:
            await self._save(name, outcome.value)

    async def _save(self, name: str, content: bytes) -> None:
        message: dict[str, Any] = {"name": name, "content": base64.b64encode(content).decode()}
        await self.session.send_custom_message("file", message)

    def _state(self) -> dict[str, Any]:
        """Return what every template is told."""
        request = self.request()
        looked = self._looked()
        preview = (looked and looked.value) or Preview()
        several = request is not None and (preview.is_review or bool(request.each))
        return {
            "request": request,
            "looked": looked,
            "preview": preview,
            "several": several,
            "ready": looked is not None and (several or preview.studies is not None),
        }

    def sheet(self) -> str:
        """Show the sheet and the choices for reading it."""
        request = self.request()
        seen = self.seen()
        if request is None or seen is None:
            return ""
        return markup.fill("sheet", request=request, preview=seen[1].value or Preview())

    def summary(self) -> str:
        """Show what was read."""
        return markup.fill("summary", **self._state())

    def controls(self) -> str:
        """Show the options of the analysis."""
        return markup.fill("controls", **self._state())

    def result(self) -> str:
        """Show the chosen view, or a review's table."""
        state = self._state()
        request = state["request"]
        view = self.view()
        if view == "subgroups" and (request is None or "by" not in request.options):
            view = "answer"
        outcome = None
        if state["ready"] and state["several"]:
            outcome = self.screening.outcome(jobs.screen, request)
        elif state["ready"]:
            outcome = self.fitting.outcome(jobs.view, request, view)
        can_return = self.review() is not None and not state["several"]
        return markup.fill("result", **state, view=view, outcome=outcome, can_return=can_return)

    def takeaway(self) -> str:
        """Show the downloads, and the code that gives the same numbers."""
        downloads = {"writing": self.download(), "written": self.downloaded()}
        return markup.fill("takeaway", **self._state(), **downloads)


def _as_output(part: Callable[[], str]) -> Any:
    @wraps(part)  # An output takes its function's name.
    def output() -> ui.HTML:
        return ui.HTML(part())

    return render.ui(output)
