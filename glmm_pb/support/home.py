"""A stand-in for a home folder that cannot be written, as in a container."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

# Names the stand-in in the environment, which workers inherit.
_STAND_IN = "GLMM_PB_TEMPORARY_HOME"


def _is_writable(folder: Path) -> bool:
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    return nearest.is_dir() and os.access(nearest, os.W_OK)


def ensure_caches() -> None:
    """Point to a temporary folder the caches that PyTensor and ArviZ cannot be imported without."""
    home = Path(os.path.expanduser("~")).absolute()
    flags = os.getenv("PYTENSOR_FLAGS", "")
    chosen = "compiledir" in flags or "PYTENSORRC" in os.environ
    chosen = chosen or os.access(home / ".pytensorrc", os.R_OK)
    pytensor = not (chosen or _is_writable(home / ".pytensor"))
    others = not ("XDG_CACHE_HOME" in os.environ or _is_writable(home / ".cache"))
    if os.name != "posix" or not (pytensor or others):
        return
    folder = os.environ[_STAND_IN] = tempfile.mkdtemp(prefix="glmm-pb-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    if pytensor:
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder}".lstrip(",")
    if others:
        os.environ["XDG_CACHE_HOME"] = folder


def is_temporary(path: str) -> bool:
    """Say whether a path lies in the stand-in, and so ends with this run."""
    return _STAND_IN in os.environ and Path(path).is_relative_to(os.environ[_STAND_IN])
