"""Writing results without losing what was there, as text, as JSON and as netCDF."""

import hashlib
import io
import math
import os
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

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


_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# Where each version of the superblock keeps the address of the file's end.
_END_ADDRESS = {b"\0": 40, b"\1": 44, b"\2": 28, b"\3": 28}
# This and the SHA-256 of all before it end a file. HDF5 ignores what follows its own end.
_SEAL = b"glmm-pb sha256 1"


def _xarray() -> Any:
    # It is slow to import, and an answer needs it only for its draws.
    return import_module("xarray")


def make_idata(groups: Mapping[str, Any]) -> Any:
    """Return the container that the installed ArviZ works on."""
    if version("pymc").startswith("5."):
        return import_module("arviz").InferenceData(**groups)
    return _xarray().DataTree.from_dict(dict(groups))


def _storable(value: Any) -> Any:
    """Spell out the characters that HDF5's strings cannot hold. Our own record keeps them."""
    if not isinstance(value, str):
        return value
    return value.encode("utf-8", "backslashreplace").decode().replace("\0", "\\x00")


def _with_storable_text(group: Any) -> Any:
    worded = {name: x for name, x in group.coords.items() if x.dtype.kind in "OU"}
    storable = np.frompyfunc(_storable, 1, 1)
    coords = {name: (x.dims, storable(x.values)) for name, x in worded.items()}
    attributes = {name: _storable(x) for name, x in group.attrs.items()}
    return group.assign_coords(coords).assign_attrs(attributes)


def _seal(content: bytes) -> bytes:
    return _SEAL + hashlib.sha256(content).digest()


def write_netcdf(groups: Mapping[str, Any], path: PathLike) -> None:
    """Write groups in a file that either ArviZ reads, with a checksum after HDF5's last byte."""
    check_writable(path)
    # HDF5 crashes the process if a write of its own fails, so it writes only to memory.
    memory = io.BytesIO()
    with import_module("h5netcdf").File(memory, "w") as file:
        for name, group in groups.items():
            store = _xarray().backends.H5NetCDFStore(file.create_group(name), mode="a")
            _with_storable_text(group).dump_to_store(store)
    content = memory.getvalue()[: _stated_length(memory.getvalue())]
    with replacing(path) as draft:
        draft.write_bytes(content + _seal(content))


def _stated_length(content: bytes) -> int:
    """Return where HDF5's superblock says that the file ends."""
    start = _END_ADDRESS.get(content[len(_SIGNATURE) : len(_SIGNATURE) + 1], len(content))
    return int.from_bytes(content[start : start + 8], "little")


def _verified(content: bytes, path: PathLike) -> bytes:
    """Return the HDF5 part of a file. One from ArviZ or an earlier release has no checksum."""
    size = len(_seal(b""))
    if content[-size:].startswith(_SEAL):
        if content[-size:] == _seal(content[:-size]):
            return content[:-size]
    elif not content.startswith(_SIGNATURE):
        raise InputError(f"Cannot read {path} as netCDF, since it is no such file. Check the path.")
    elif len(content) == _stated_length(content):
        return content
    raise InputError(f"{path} is damaged: it is not as it was written. Use another copy.")


def read_netcdf(path: PathLike) -> dict[str, Any]:
    """Return the groups of a file. HDF5 can hang on a damaged one, so that is refused first."""
    try:
        content = _verified(Path(path).expanduser().read_bytes(), path)
    except OSError as error:
        raise InputError(f"Cannot read {path} as netCDF ({error}). Check the path.") from error
    try:
        with _xarray().open_datatree(io.BytesIO(content), engine="h5netcdf") as tree:
            return groups_of(tree.load())
    # What h5netcdf raises depends on its version, and on where the damage is.
    except (OSError, ValueError, LookupError, RuntimeError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error}). Use another copy.") from error


def groups_of(idata: Any) -> dict[str, Any]:
    """Return each group of an InferenceData or a DataTree."""
    if isinstance(idata, _xarray().DataTree):
        return {name: child.to_dataset() for name, child in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}
