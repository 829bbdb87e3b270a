"""The options that many functions share, and their checks."""

import math
import secrets
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

from glmm_pb.errors import InputError

SIDES = {"negative": -1, "positive": 1, "either": 0}
DIRECTIONS = ("auto", *SIDES)
SELECTIONS = ("exact", "approximate")
MAX_BETA = 10.0
# P(select) is accurate to about 1e-13 and can be as small as p / N.
MIN_P = 1e-4
GRID = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)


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


def check_p(p: Any, name: str = "p") -> float:
    """Return the share of studies published, if it is one that can be fitted."""
    share = check_number(name, p)
    if not 0 < share <= 1:
        raise InputError(
            f"{name} = {share:g} is outside (0, 1]. Give the share of studies that was published, "
            "such as 0.7 for 70%."
        )
    if share < MIN_P:
        raise InputError(f"{name} = {share:g} is below our limit. Give at least {MIN_P:g}.")
    # A grid made by arithmetic can miss 1 by a rounding error.
    return 1.0 if share > 1 - 1e-12 else share


def is_grid(p: Any) -> bool:
    """Say whether p is several shares rather than one."""
    return isinstance(p, Iterable) and not isinstance(p, str) and getattr(p, "ndim", 1) > 0


def check_grid(p: Any, name: str = "p") -> list[float]:
    """Return one share or several as a list."""
    grid = [check_p(share, name) for share in (p if is_grid(p) else [p])]
    if not grid:
        raise InputError(f"{name} is empty. Give at least one value, such as [1, 0.7].")
    return grid


def check_level(level: Any) -> float:
    """Return a confidence level."""
    if not 0 < check_number("level", level) < 1:
        raise InputError(f"level = {level:g} is outside (0, 1). Give 0.95 for a 95% interval.")
    return float(level)


def refuse_two_modes(direction: str, grid: Iterable[float]) -> None:
    """Refuse to sample both signs of beta at once."""
    if direction == "either" and min(grid) < 1:
        raise InputError(
            'direction = "either" gives the posterior a mode on each side of beta = 0. NUTS would '
            'stay in one, or weigh them wrongly. Sample "negative" and "positive" separately.'
        )


def check_sampler(
    draws: Any, tune: Any, chains: Any, cores: Any, target_accept: Any, p_tolerance: Any, seed: Any
) -> dict[str, Any]:
    """Return the options that decide a sampler's draws, with a fresh seed if none was given."""
    if cores is not None:
        check_whole("cores", cores, 1)
    return {
        "draws": check_whole("draws", draws, 10),
        "tune": check_whole("tune", tune, 0),
        "chains": check_whole("chains", chains, 1),
        "target_accept": check_number("target_accept", target_accept, 0.1, 0.9999),
        "p_tolerance": check_number("p_tolerance", p_tolerance, 0),
        "seed": secrets.randbits(31) if seed is None else check_whole("seed", seed, 0),
    }
