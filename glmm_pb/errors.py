"""The one exception and the one warning that the package raises."""

import inspect
import warnings
from collections.abc import Collection
from pathlib import Path


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""


class AnalysisWarning(UserWarning):
    """The analysis goes on, but something about the data or the run needs a look."""


def warn(message: str) -> None:
    """Issue an `AnalysisWarning` that points at the caller's own line."""
    package = Path(__file__).parent
    frame, level = inspect.currentframe(), 1
    while frame is not None and package in Path(frame.f_code.co_filename).parents:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AnalysisWarning, stacklevel=level)


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise an `InputError` that lists the choices, unless `value` is one of them."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} = {value!r} is not known. Choose from: {', '.join(choices)}.")
