"""The processes that do the work, so that the page never freezes."""

import asyncio
import os
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

import loky
from tqdm import tqdm

from glmm_pb.app import jobs
from glmm_pb.support.errors import InputError, recorded_warnings

# Work that nobody waits for any more gets this many seconds, since a new process costs as much.
_PATIENCE = 5.0


@dataclass(frozen=True)
class Reply:
    """What a job gave, or why it gave nothing, and what it warned of."""

    value: Any = None
    error: str = ""
    warnings: list[str] = field(default_factory=list)
    # Whether the error lay with the program, and not with the data or a choice.
    crashed: bool = False


def _reply(job: Callable[..., Any], *arguments: Any) -> Reply:
    with recorded_warnings(lambda _: None) as raised:
        try:
            return Reply(job(*arguments), warnings=raised)
        except InputError as error:
            return Reply(error=error.advice, warnings=raised)


def _serve_only(server: Connection) -> None:
    """Leave Ctrl-C to the server, and end when it does."""

    def watch() -> None:
        # Nothing is ever sent. The pipe closes when the server ends, however and on any system.
        with suppress(EOFError, OSError):
            server.recv()
        os._exit(1)

    # tqdm's own lock is a semaphore, which a killed process would leak with a warning.
    tqdm.set_lock(threading.RLock())
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class Worker:
    """One process, which takes jobs in turn."""

    def __init__(self, folder: str, first: Callable[..., Any]) -> None:
        self._folder = folder
        self._turn = asyncio.Lock()
        self._watched, self._held = Pipe(duplex=False)
        self._pool = self._start()
        self._warming = self._pool.submit(jobs.warm_up, first)

    def _start(self) -> Any:
        environment = dict.fromkeys(("TMPDIR", "TEMP"), self._folder) | {"MPLBACKEND": "Agg"}
        return loky.ProcessPoolExecutor(
            1, initializer=_serve_only, initargs=(self._watched,), env=environment
        )

    def stop(self) -> None:
        """End the process, whatever it is doing."""
        self._pool.shutdown(wait=False, kill_workers=True)

    def _restart(self) -> None:
        self.stop()
        self._pool = self._start()

    async def _do(self, job: Callable[..., Any], *arguments: Any) -> Reply:
        pool = self._pool
        try:
            return await asyncio.wrap_future(pool.submit(_reply, job, *arguments))
        except Exception as error:  # The tab must say so, and the next job needs a process.
            if isinstance(error, loky.BrokenProcessPool):
                if pool is self._pool:
                    self._restart()
                return Reply(
                    error="The work's process was killed, perhaps for lack of memory.", crashed=True
                )
            return Reply(error=f"The work failed ({type(error).__name__}: {error}).", crashed=True)

    async def run(self, job: Callable[..., Any], *arguments: Any) -> Reply:
        """Do a job. Cancelling this drops the job, or ends it if it runs on for long."""
        # Nothing interrupts the first compile, which the next job would only have to repeat.
        while not self._warming.done():
            await asyncio.sleep(0.05)
        await self._turn.acquire()
        work = asyncio.ensure_future(self._do(job, *arguments))
        work.add_done_callback(lambda _: self._turn.release())
        try:
            return await asyncio.shield(work)
        except asyncio.CancelledError:
            loop = asyncio.get_running_loop()
            loop.call_later(_PATIENCE, lambda: None if work.done() else self._restart())
            raise


class Workers:
    """A reader, an answerer and a fitter, so that a long fit holds up neither sheet nor answer.

    Their temporary files go in `folder`, which the server removes.
    """

    def __init__(self, folder: str) -> None:
        self.reader = Worker(folder, jobs.look)
        self.answerer = Worker(folder, jobs.picture)
        self.fitter = Worker(folder, jobs.with_sensitivity)

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        for worker in (self.reader, self.answerer, self.fitter):
            worker.stop()
