"""The designs and the executor that the flags of `simulate` ask for."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from glmm_pb.simulation.designs import STUDIES, TAUS, Design
from glmm_pb.support.errors import InputError


def designs_of(args: Namespace) -> list[Design]:
    """Return the cells."""
    names = "kind", "model", "theta", "p", "beta", "null", "size", "events", "measure", "rule"
    given = {name: value for name in names if (value := getattr(args, name)) is not None}
    if args.experiment:
        bases = [replace(Design.experiment(name)[0], **given) for name in args.experiment]
        # A changed preset must not pass for the paper's.
        bases = [replace(base, name=f"{base.name} (changed)") if given else base for base in bases]
    elif {"kind", "theta"} <= given.keys():
        bases = [Design(**given, tau=0, studies=2)]
    else:
        raise InputError("Give --experiment, or --kind and --theta for a design of your own.")
    cells = [(tau, count) for tau in args.tau or TAUS for count in args.studies or STUDIES]
    return [replace(base, tau=tau, studies=count) for base in bases for tau, count in cells]


@contextmanager
def executor_of(scheduler: str | None) -> Iterator[Any]:
    """Yield a Dask scheduler's executor, or None for local processes."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            f"--scheduler needs the dask extra: pip install '.[dask]' ({error})."
        ) from None
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach the Dask scheduler {scheduler}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
