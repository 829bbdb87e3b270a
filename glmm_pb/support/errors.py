"""The exceptions and the one warning that the package raises."""

import inspect
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from glmm_pb.support.advice import Advice


class _Advising(Exception):
    """Keeps its message as `advice`, which any audience can word."""

    def __init__(self, *message: str) -> None:
        self.advice = Advice(*message)
        super().__init__(str(self.advice))


class InputError(_Advising, ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""


class SeveralTablesError(InputError):
    """A file holds several tables, and `sheet` must choose one of `tables`."""

    tables: tuple[str, ...] = ()


class AnalysisWarning(_Advising, UserWarning):
    """The analysis goes on, but something about the data or the run needs a look."""


def warn(*message: str) -> None:
    """Issue an `AnalysisWarning` that points at the caller's own line."""
    package = Path(__file__).parents[1]
    frame = inspect.currentframe()
    level = 1
    while frame is not None and package in Path(frame.f_code.co_filename).parents:
        frame = frame.f_back
        level = level + 1
    warnings.warn(AnalysisWarning(*message), stacklevel=level)


@contextmanager
def recorded_warnings(show: Callable[[str], None] | None = None) -> Iterator[list[str]]:
    """Yield a list that takes each distinct warning. Each is still shown, by `show` if given."""
    messages: list[str] = []
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def record(message: Any, *details: Any) -> None:
            text = getattr(message, "advice", str(message))
            if text not in messages:
                messages.append(text)
                show(text) if show else usual(message, *details)

        # Ours go on record even if the caller has silenced them, or has seen them before.
        warnings.simplefilter("always", AnalysisWarning)
        warnings.showwarning = record  # type: ignore[assignment]
        yield messages


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise an `InputError` that lists the choices, unless `value` is one of them."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} = {value!r} is not known. Choose from: {', '.join(choices)}.")
