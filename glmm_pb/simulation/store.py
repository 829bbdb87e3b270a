"""A run's file: JSON Lines, a header and then one line for each replicate as it finishes."""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from glmm_pb.support.errors import InputError, warn
from glmm_pb.support.system.files import PathLike, check_writable, jsonable, replacing
from glmm_pb.support.version import __version__

Record = dict[str, Any]

FORMAT = "glmm-pb simulation"
FORMAT_VERSION = 1
ESTIMATES = ("theta", "se_theta", "lower", "upper", "tau", "tau_lower", "tau_upper", "beta")
_KEYS = {"cell", "replicate", "published", "event_rates", "fits"}


def _parse(line: bytes) -> Record:
    try:
        record = json.loads(line)
    except ValueError:
        return {}
    return record if isinstance(record, dict) else {}


def _read(path: Path, settings: Record) -> tuple[list[Record], int]:
    """Return the finished replicates, and the number of bytes that hold them."""
    content = path.read_bytes()
    # A killed run can end in part of a line. That replicate is simply run again.
    *lines, unfinished = content.split(b"\n")
    header = _parse(lines[0]) if lines else {}
    if header.get("format") != FORMAT:
        raise InputError(f"{path} is not the output of a simulation. Give another file name.")
    if header.get("format_version") != FORMAT_VERSION:
        raise InputError(f"{path} was written by a later glmm-pb. Upgrade to resume it.")
    if different := [name for name, value in settings.items() if header.get(name) != value]:
        raise InputError(
            f"{path} holds a run with other {' and '.join(different)}. Repeat that run's options "
            "to resume it, or give another file name."
        )
    if header.get("version") != __version__:
        warn(f"{path} was begun by glmm-pb {header.get('version')}; this is {__version__}.")
    records = [_parse(line) for line in lines[1:]]
    for number, record in enumerate(records, start=2):
        if not record.keys() >= _KEYS:
            raise InputError(f"Line {number} of {path} is damaged. Delete that line to resume.")
    return records, len(content) - len(unfinished)


@contextmanager
def journal(
    output: PathLike | None, settings: Record
) -> Iterator[tuple[list[Record], Callable[[Sequence[Record]], None]]]:
    """Yield the replicates already in `output`, and a function that adds more to both."""
    if output is None:
        records: list[Record] = []
        yield records, lambda batch: records.extend(jsonable(batch))
        return
    path = check_writable(output)
    settings = jsonable(settings)
    try:
        lock = FileLock(f"{path}.lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another run is writing {path}. Wait for it, or stop it.") from None
    with lock:
        if not path.exists() or path.stat().st_size == 0:
            header = {"format": FORMAT, "format_version": FORMAT_VERSION, "version": __version__}
            with replacing(path) as draft:
                draft.write_bytes(json.dumps(header | settings).encode() + b"\n")
        records, length = _read(path, settings)
        os.truncate(path, length)
        with path.open("ab") as file:

            def add(batch: Sequence[Record]) -> None:
                batch = jsonable(batch)
                file.write(b"".join(json.dumps(record).encode() + b"\n" for record in batch))
                file.flush()
                records.extend(batch)

            yield records, add
