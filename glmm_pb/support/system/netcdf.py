"""Groups of draws, in the container of either ArviZ and in files."""

from collections.abc import Mapping
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

from glmm_pb.support.errors import InputError
from glmm_pb.support.system.files import PathLike, replacing


def _xarray() -> Any:
    # It is slow to import, and an answer needs it only for its draws.
    return import_module("xarray")


def make_idata(groups: Mapping[str, Any]) -> Any:
    """Return the container that the installed ArviZ works on."""
    if version("pymc").startswith("5."):
        return import_module("arviz").InferenceData(**groups)
    return _xarray().DataTree.from_dict(dict(groups))


def write_netcdf(groups: Mapping[str, Any], path: PathLike) -> None:
    """Write groups in a file that either ArviZ reads."""
    with replacing(path) as draft:
        _xarray().DataTree.from_dict(dict(groups)).to_netcdf(draft, engine="h5netcdf")


def read_netcdf(path: PathLike) -> dict[str, Any]:
    """Return the groups of a file."""
    try:
        with _xarray().open_datatree(Path(path).expanduser(), engine="h5netcdf") as tree:
            return groups_of(tree.load())
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} as netCDF ({error}). Check the path.") from error


def groups_of(idata: Any) -> dict[str, Any]:
    """Return each group of an InferenceData or a DataTree."""
    if isinstance(idata, _xarray().DataTree):
        return {name: child.to_dataset() for name, child in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}
