"""Everything that differs between PyMC 5 and PyMC 6, and the libraries that come with each."""

import warnings
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import pymc
import pytensor.graph.op
import xarray as xr

from glmm_pb.support.errors import InputError
from glmm_pb.support.system.files import PathLike, replacing


class Op(pytensor.graph.op.Op):
    """An Op whose gradient is `pullback` in both generations."""

    if not hasattr(pytensor.graph.op.Op, "pullback"):

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            """Forward PyTensor 2's name for the gradient."""
            return self.pullback(inputs, outputs, cotangents)


def truncated(prior: Any, lower: float | None, upper: float) -> Any:
    """Return a distribution cut to these bounds."""
    with warnings.catch_warnings():
        # PyMC 5's inverse gamma mistakes the uniform that Truncated draws for a model's variable.
        warnings.filterwarnings("ignore", "RandomVariables .*uniform_rv", UserWarning)
        return pymc.Truncated.dist(prior, lower=lower, upper=upper)


def make_idata(groups: Mapping[str, xr.Dataset]) -> Any:
    """Return the container that the installed ArviZ works on."""
    if pymc.__version__.startswith("5."):
        return import_module("arviz").InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def write_netcdf(groups: Mapping[str, xr.Dataset], path: PathLike) -> None:
    """Write groups in a file that either ArviZ reads."""
    with replacing(path) as draft:
        xr.DataTree.from_dict(dict(groups)).to_netcdf(draft, engine="h5netcdf")


def read_netcdf(path: PathLike) -> dict[str, xr.Dataset]:
    """Return the groups of a file."""
    try:
        with xr.open_datatree(Path(path).expanduser(), engine="h5netcdf") as tree:
            return groups_of(tree.load())
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} as netCDF ({error}). Check the path.") from error


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    """Return each group of an InferenceData or a DataTree."""
    if isinstance(idata, xr.DataTree):
        return {name: child.to_dataset() for name, child in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}
