"""Checks of what a user gives."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from glmm_pb.support.errors import InputError


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a float if it is a finite number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} = {value!r} is not a finite number. Give one.")
    number = float(value)
    if not low <= number <= high:
        wanted = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
        raise InputError(f"{name} = {number:g} is out of range. Give a value {wanted}.")
    return number


def check_whole(name: str, value: Any, low: int) -> int:
    """Return `value` as an int if it is a whole number of at least `low`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise InputError(f"{name} = {value!r} cannot be used. Give a whole number from {low} up.")
    return int(value)


def check_switch(name: str, value: Any) -> bool:
    """Return `value` if it is True or False, as 1 and 0 are."""
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} = {value!r} is neither True nor False.")
    return bool(value)


def check_workers(workers: Any) -> int | None:
    """Return a number of processes, or None for the default."""
    return None if workers is None else check_whole("workers", workers, 1)
