"""A progress line for work that takes over two seconds, on a terminal or in a notebook."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from numba.core import event
from tqdm import tqdm

DELAY = 2.0
_BAR: ContextVar[Any] = ContextVar("bar", default=None)


def is_watched() -> bool:
    """Say whether standard error goes to a person rather than to a file."""
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)


def new_bar(task: str, unit: str, **options: Any) -> Any:
    """Return a bar on standard error, which stays silent unless someone is watching."""
    return tqdm(desc=task, unit=unit, delay=DELAY, leave=False, disable=not is_watched(), **options)


@cache
def _say_compiling() -> None:
    print("Compiling for this computer. Only the first run waits for this.", file=sys.stderr)


class _Compiling(event.Listener):
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__globals__.get("__name__", "").startswith("glmm_pb"):
            _say_compiling()

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _Compiling())


@contextmanager
def _interruptible() -> Iterator[None]:
    """Give Ctrl-C back its own exception. Inside compiled code it surfaces as a SystemError."""
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__cause__ or cause.__context__
        if cause is None:
            raise
        raise KeyboardInterrupt from None


@contextmanager
def progress(task: str) -> Iterator[None]:
    """Show the count of likelihood evaluations while the block runs, and let Ctrl-C end it."""
    if _BAR.get() is not None or not is_watched():
        with _interruptible():
            yield
        return
    with _interruptible(), new_bar(task, " evaluations", miniters=0) as bar:
        token = _BAR.set(bar)
        try:
            yield
        finally:
            _BAR.reset(token)


@contextmanager
def quietly() -> Iterator[None]:
    """Show no count of evaluations in the block, which has a bar of its own."""
    token = _BAR.set(tqdm(disable=True))
    try:
        yield
    finally:
        _BAR.reset(token)


def tick(evaluations: int) -> None:
    """Add to the count, if one is being shown."""
    if (bar := _BAR.get()) is not None:
        bar.update(evaluations)
