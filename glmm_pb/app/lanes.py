"""Jobs that a tab is waiting for, and the outcomes that it has."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from glmm_pb.app.workers import Outcome, Worker

# A job, and then its arguments.
Call = tuple[Any, ...]
# Outcomes that nothing shows are kept up to this number, so that going back is instant.
_SPARE = 60


def _key(call: Call) -> str:
    return repr((call[0].__name__, call[1:]))


class Lane:
    """Runs on one worker, in order, the calls that the page shows. Any other is dropped."""

    def __init__(self, worker: Worker, finished: Callable[[], Awaitable[None]]) -> None:
        self._worker = worker
        self._finished = finished
        self._outcomes: dict[str, Outcome] = {}
        self._wanted: dict[str, Call] = {}
        self._running: tuple[str, asyncio.Task[None]] | None = None

    def outcome(self, *call: Any) -> Outcome | None:
        """Ask for a call, and return its outcome if there is one yet."""
        self._wanted[_key(call)] = call
        return self._outcomes.get(_key(call))

    def forget(self, calls: Sequence[Call] = ()) -> None:
        """Drop these outcomes, and those that failed, which may succeed if they are tried again."""
        gone = set(map(_key, calls))
        self._outcomes = {k: x for k, x in self._outcomes.items() if not (x.crashed or k in gone)}

    def go(self) -> None:
        """Start the first call that was asked for since the last time, and has no outcome."""
        waiting = {key: call for key, call in self._wanted.items() if key not in self._outcomes}
        for key in [key for key in self._outcomes if key not in self._wanted][:-_SPARE]:
            del self._outcomes[key]
        self._wanted = {}
        if self._running is not None and self._running[0] not in waiting:
            self._running[1].cancel()
            self._running = None
        if self._running is None and waiting:
            key = next(iter(waiting))
            self._running = key, asyncio.create_task(self._run(key, waiting[key]))

    async def _run(self, key: str, call: Call) -> None:
        self._outcomes[key] = await self._worker.run(*call)
        self._running = None
        await self._finished()
