"""Jobs that a tab is waiting for, and the replies that it has."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from glmm_pb.app.workers import Reply, Worker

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
        self._replies: dict[str, Reply] = {}
        self._wanted: dict[str, Call] = {}
        self._running: tuple[str, asyncio.Task[None]] | None = None

    def reply(self, *call: Any) -> Reply | None:
        """Ask for a call, and return its reply if there is one yet."""
        self._wanted[_key(call)] = call
        return self._replies.get(_key(call))

    def forget(self, calls: Sequence[Call] = ()) -> None:
        """Drop these replies, and those that failed, which may succeed if they are tried again."""
        gone = set(map(_key, calls))
        self._replies = {k: x for k, x in self._replies.items() if not (x.crashed or k in gone)}

    def go(self) -> None:
        """Start the first call that was asked for since the last time, and has no reply."""
        waiting = {key: call for key, call in self._wanted.items() if key not in self._replies}
        for key in [key for key in self._replies if key not in self._wanted][:-_SPARE]:
            del self._replies[key]
        self._wanted = {}
        if self._running is not None and self._running[0] not in waiting:
            self._running[1].cancel()
            self._running = None
        if self._running is None and waiting:
            key = next(iter(waiting))
            self._running = key, asyncio.create_task(self._run(key, waiting[key]))

    async def _run(self, key: str, call: Call) -> None:
        self._replies[key] = await self._worker.run(*call)
        self._running = None
        await self._finished()
