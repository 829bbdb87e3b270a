"""One tab of the browser: its work, and the results that belong to it."""

import asyncio
import base64
import json
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from starlette.websockets import WebSocket, WebSocketDisconnect

from glmm_pb.app import downloads, jobs, markup
from glmm_pb.app.lanes import Lane
from glmm_pb.app.request import Request, Upload
from glmm_pb.app.typed import Typed
from glmm_pb.app.work import EDITS, SOURCES, Click, Work
from glmm_pb.app.workers import Reply, Workers
from glmm_pb.data.preview import Preview
from glmm_pb.support.files import file_stem

# The server keeps the work of so many tabs for a reload.
_MOST_DESKS = 12


class Order(NamedTuple):
    """A download, with the settings that held when it was asked for."""

    file: str
    asked: Any
    name: str


@dataclass
class Desk:
    """What a reload must not lose. It stays in the server's memory, and is written nowhere."""

    work: Work | None = None
    # The work on the file before this one, whose settings may suit it.
    earlier: Work | None = None
    view: str = "answer"
    # The number of missing studies on each outcome's slider.
    missing: dict[str, int] = field(default_factory=dict)
    orders: tuple[Order, ...] = ()


class Tab:
    """Takes a tab's clicks in order, and sends it each part of the page that has changed."""

    def __init__(
        self, workers: Workers, first: Upload | None, desks: dict[str, Desk], socket: WebSocket
    ) -> None:
        self.socket = socket
        self.desks = desks
        self.desk = Desk(None if first is None else Work(first))
        self.token = ""
        self.turn = 0
        self.reading = Lane(workers.reader, self.draw)
        self.answering = Lane(workers.answerer, self.draw)
        self.fitting = Lane(workers.fitter, self.draw)
        self.writing = Lane(workers.fitter, self.draw)
        self.lanes = self.reading, self.answering, self.fitting, self.writing
        # The last sheet that was read, which is the one that the user is clicking on.
        self.preview = Preview()
        # The column that was last set to "not used", and how each download ended.
        self.unused = ""
        self.written: dict[str, Reply] = {}
        self.sent: dict[str, str] = {}
        self.drawing = asyncio.Lock()

    async def serve(self) -> None:
        """Take the tab's changes until it closes."""
        await self.socket.accept()
        try:
            async for change in self.socket.iter_json():
                self.turn = change["turn"]
                await self._take(change)
                self._keep()
                for lane in self.lanes:
                    lane.forget()
                await self.draw()
        finally:
            for lane in self.lanes:
                lane.go()

    async def _send(self, **message: Any) -> None:
        # The tab may close while a result is on its way, and then `serve` ends.
        with suppress(WebSocketDisconnect, RuntimeError):
            await self.socket.send_text(json.dumps(message))

    def _keep(self) -> None:
        self.desks.pop(self.token, None)
        self.desks[self.token] = self.desk
        for token in list(self.desks)[:-_MOST_DESKS]:
            del self.desks[token]

    async def _take(self, change: dict[str, Any]) -> None:
        kind = change["kind"]
        desk = self.desk
        click = Click(change.get("name", ""), change.get("value"), self.preview)
        self.unused = change.get("unused", "")
        self.written = {}
        if kind == "resume":
            kept = self.desks.get(click.value, desk)
            self.desk = replace(kept, missing=dict(kept.missing))
            self.token = click.name
        elif kind in SOURCES:
            self._start(SOURCES[kind](click))
        elif kind == "table":
            table = Typed(**click.value) if click.value else Typed.of(self.preview.studies)
            self.desk = replace(desk, work=Work.of_table(table, desk.work), earlier=None)
        elif desk.work is None:
            return
        elif kind == "keep" and desk.earlier is not None:
            desk.work = (
                desk.earlier.moved_to(desk.work.upload) if click.value else Work(desk.work.upload)
            )
        elif kind == "view":
            desk.view = click.name
        elif kind == "missing":
            desk.missing[desk.work.part] = max(int(click.value), 0)
        elif kind == "download":
            self._order(click.name)
        elif kind == "data":
            await self._save(desk.work.upload.name, desk.work.upload.content)
        else:
            desk.work = EDITS[kind](desk.work, click)
            if click.name == "by" or kind in ("open", "list"):
                grouped = click.name == "by" and click.value
                desk.view = change.get("view") or ("subgroups" if grouped else "answer")

    def _start(self, upload: Upload) -> None:
        """Take a new source. A mended file keeps its settings, and any other is offered them."""
        before = self.desk.work
        earlier = before if before and before.choices and not before.upload.table else None
        work = (
            earlier.moved_to(upload) if earlier and earlier.upload.is_like(upload) else Work(upload)
        )
        self.desk = Desk(work, earlier, orders=self.desk.orders)
        self.preview = Preview()

    def _order(self, name: str) -> None:
        state = self._state()
        if not state["ready"]:
            self.written[name] = Reply(error=f"{name} was not written, since the sheet changed.")
            return
        request = state["request"]
        stem = file_stem(state["title"]) or file_stem(Path(request.upload.name).stem)
        order = Order(f"{stem}-{name}".lstrip("-"), state["review"] or request, name)
        if order not in self.desk.orders:
            self.desk.orders += (order,)

    async def _save(self, name: str, content: bytes) -> None:
        await self._send(name=name, content=base64.b64encode(content).decode())

    async def _deliver(self) -> None:
        for order in self.desk.orders:
            call = downloads.write, order.asked, order.name
            if (reply := self.writing.reply(*call)) is not None:
                self.desk.orders = tuple(x for x in self.desk.orders if x is not order)
                self.written[order.file] = replace(reply, value=None)
                if not reply.error:
                    await self._save(order.file, reply.value)
                self.writing.forget([call])

    def _state(self) -> dict[str, Any]:
        """Return what every template is told."""
        work = self.desk.work
        request = work and work.request()
        looked = request and self.reading.reply(jobs.look, request.to_read)
        preview = (looked and looked.value) or Preview()
        names = preview.outcomes
        review = {}
        title = ""
        if work and looked:
            self.preview = preview
            values = (x.values for x in preview.headings if x.handle == work.each)
            names = {value: value for value in next(values, ())} or names
            if not work.part and (preview.asks or work.listing or work.each):
                review = {key: work.request(key) for key in names}
            elif request and preview.studies is not None:
                request = request.suited_to(preview.studies)
                title = markup.title_of(request, names, preview.studies)
        return {
            "work": work,
            "request": request,
            "looked": looked,
            "preview": preview,
            "names": names,
            "review": review,
            "title": title,
            "ready": bool(review) or preview.studies is not None,
        }

    def _rows(self, review: dict[str, Request]) -> list[dict[str, Any]]:
        """Return what is known so far of each outcome."""
        rows = []
        for key, request in review.items():
            quick = self.answering.reply(jobs.quick_row, request, key)
            cells = dict((quick and quick.value) or {})
            slow = (
                self.fitting.reply(jobs.tipping_row, request, key) if "estimate" in cells else None
            )
            if "request" in cells:
                cells["request"] = replace(cells["request"], upload=request.upload)
            errors = [x.error for x in (quick, slow) if x and x.error]
            busy = quick is None or ("estimate" in cells and slow is None)
            verdict = (slow and slow.value) or ""
            rows.append({"key": key, "verdict": verdict, "errors": errors, "busy": busy} | cells)
        return rows

    def _view(self, state: dict[str, Any]) -> dict[str, Any]:
        """Return what is known so far of the open outcome. The answer comes in three stages."""
        request = state["request"]
        name = (
            self.desk.view if self.desk.view != "subgroups" or "by" in request.options else "answer"
        )
        offer = jobs.VIEWS[name]
        stages = [(self.answering if offer.quick else self.fitting).reply(offer.job, request)]
        count = self.desk.missing.get(state["work"].part, 0)
        beyond = None
        if name == "answer" and stages[0] and not stages[0].error:
            stages.append(drawn := self.answering.reply(jobs.picture, request))
            stages.append(self.fitting.reply(jobs.with_sensitivity, request))
            if drawn and drawn.value and 0 < len(drawn.value.stops) <= count:
                beyond = self.answering.reply(jobs.sentence, request, count)
        return {"view": name, "stages": stages, "count": count, "beyond": beyond}

    async def draw(self) -> None:
        """Send the parts that have changed, and start whatever they are waiting for."""
        async with self.drawing:
            await self._deliver()
            state = self._state()
            state |= {"rows": self._rows(state["review"]), "unused": self.unused}
            state |= {
                "orders": self.desk.orders,
                "written": self.written,
                "earlier": self.desk.earlier,
            }
            state |= self._view(state) if state["ready"] and not state["review"] else {}
            for lane in self.lanes:
                lane.go()
            # While a sheet is being read, the one on the page stays as the user left it.
            settled = state["work"] is None or state["looked"] is not None
            parts = {x: markup.fill(x, **state) for x in markup.PARTS if settled or x != "sheet"}
            changed = {name: html for name, html in parts.items() if html != self.sent.get(name)}
            self.sent |= changed
            work = self.desk.work
            place = work and {
                "file": work.upload.token,
                "part": work.part,
                "list": bool(state["review"]),
                "view": self.desk.view,
            }
            await self._send(turn=self.turn, parts=changed, settled=settled, place=place)
