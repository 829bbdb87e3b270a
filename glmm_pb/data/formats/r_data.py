"""R's .rds and .RData. They are parsed as data: no R runs, and a stored function is passed over."""

import bz2
import gzip
import io
import lzma
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from glmm_pb.data.checks import MAX_BYTES, refuse_if_large, refuse_if_long
from glmm_pb.data.formats.r_frames import Vector, grid_from, is_frame, pairs
from glmm_pb.data.formats.workbooks import chosen_table
from glmm_pb.data.grid import Grid
from glmm_pb.data.options import Reading
from glmm_pb.support.errors import InputError

_PACKED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_WORKSPACE = (b"RDX", b"RDA")
_OBJECT = (b"X\n\0\0\0", b"A\n2\n", b"A\n3\n")


def _unpacked(content: bytes, most: int) -> bytes:
    opener = next((x for mark, x in _PACKED.items() if content.startswith(mark)), None)
    if opener is None:
        return content
    with opener(io.BytesIO(content)) as file:
        return bytes(file.read(most))


def is_r_data(content: bytes, name: str) -> bool:
    """Say whether a file is one of R's."""
    if name.endswith((".rds", ".rda", ".rdata")):
        return True
    try:
        start = _unpacked(content, 8)
    except (OSError, EOFError, lzma.LZMAError):
        return False
    return start.startswith(_OBJECT) or (start.startswith(_WORKSPACE) and start[4:5] == b"\n")


def read_r_data(content: bytes, name: str, reading: Reading) -> Grid:
    """Return the file's data frame, or the one that `sheet` names."""
    import rdata  # Slow to import.

    content = _unpacked(content, MAX_BYTES + 1)
    refuse_if_large(len(content), f"{name}, unpacked,")
    if not content.startswith((*_WORKSPACE, *_OBJECT)):
        raise InputError(f"{name} is no R data file. Save it again with saveRDS or save.")
    expanders = dict(rdata.parser.DEFAULT_ALTREP_MAP)

    def counted(expand: Any) -> Any:
        def checked(state: Any) -> Any:
            # Three numbers can stand for a sequence of billions.
            refuse_if_long(name, int(state.value[0]))
            return expand(state)

        return checked

    for kind in (b"compact_intseq", b"compact_realseq"):
        expanders[kind] = counted(expanders[kind])
    extension = ".rda" if content.startswith(_WORKSPACE) else ".rds"
    parsed = rdata.parser.parse_data(
        content, altrep_constructor_dict=expanders, extension=extension
    )
    text = partial(rdata.conversion.convert_char, default_encoding=reading.encoding or "utf-8")
    # Only lists are looked into, so a stored function or model is passed over.
    found = dict(pairs(parsed.object)) or {"": parsed.object}
    objects = {key: Vector(x, text) for key, x in found.items() if x.info.type.name == "VEC"}
    if "" in objects and not is_frame(lone := objects[""]):
        objects = dict(zip(lone.get("names"), lone.values, strict=False))
    frames = {key: x for key, x in objects.items() if is_frame(x)}
    if not frames:
        raise InputError(f"{name} holds no data frame. Save the table of studies itself.")
    frames = {key or "data": x for key, x in frames.items()}
    title = chosen_table(name, list(frames), list(frames), reading)
    grid = grid_from(frames[title], name if "" in objects else f"{name}, {title}")
    return replace(grid, tables=list(frames))
