"""Writing results without losing what was there, and numbers that JSON has no word for."""

import math
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from glmm_pb.support.errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike, *, source: object = None) -> Path:
    """Return the path if a file can be written there, so that a long run does not end in vain."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if isinstance(source, str | os.PathLike):
        original = Path(source).expanduser()
        if target.exists() and original.exists() and target.samefile(original):
            raise InputError(f"Cannot write {path}: it holds the data. Give another name.")
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is not an ordinary file. Give another name.")
    if not os.access(target.parent, os.W_OK) or (
        target.exists() and not os.access(target, os.W_OK)
    ):
        raise InputError(f"Cannot write {path}: permission denied. Choose another place.")
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a file beside `path`, which takes its place only if the block succeeds."""
    target = check_writable(path)
    draft = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def file_stem(name: str) -> str:
    """Return a name as any system allows it in a file's name."""
    return "-".join(re.findall(r"[^\W_]+(?:\.\d+)?", name))[:60].lower()


def jsonable(value: Any) -> Any:
    """Return `value` with NaN as null, and infinities as the strings that most languages parse."""
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value
