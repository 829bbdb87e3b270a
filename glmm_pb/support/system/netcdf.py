"""Groups of draws, in the container of either ArviZ and in files."""

import hashlib
import io
from collections.abc import Mapping
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from glmm_pb.support.errors import InputError
from glmm_pb.support.system.files import PathLike, check_writable, replacing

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
    except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}). Use another copy.") from error


def groups_of(idata: Any) -> dict[str, Any]:
    """Return each group of an InferenceData or a DataTree."""
    if isinstance(idata, _xarray().DataTree):
        return {name: child.to_dataset() for name, child in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}
