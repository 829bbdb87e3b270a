"""What values a study may have."""

from collections.abc import Iterator, Mapping

from glmm_pb.studies.kinds import KINDS
from glmm_pb.support.errors import InputError

MAX_STUDIES = 10_000
# A file may hold many analyses, so it may have more rows than one of them has studies.
MAX_ROWS = 100_000
MAX_BYTES = 100 * 10**6
MAX_CELLS = 5_000_000
MAX_SUBJECTS = 10**9
NOT_WHOLE = "is not whole. Give the raw count, not a percentage or a corrected one"
# Times and standard errors, whose logs and squares must stay in range.
_SMALLEST = 1e-15
_LARGEST = 1e15


def refuse_if_large(size: int, what: str) -> None:
    """Refuse more bytes than our limit."""
    if size > MAX_BYTES:
        raise InputError(
            f"{what} is over our limit of {MAX_BYTES // 10**6} MB. Save just the table of studies."
        )


def refuse_if_long(name: str, rows: int, cells: int = 0) -> None:
    """Refuse more rows or cells than our limits. A reader calls this as it goes."""
    if rows > MAX_ROWS or cells > MAX_CELLS:
        limit = f"{MAX_ROWS:,} rows" if rows > MAX_ROWS else f"{MAX_CELLS:,} cells"
        raise InputError(
            f"{name} has over {limit}, our limit for a file. One analysis can have up to "
            f"{MAX_STUDIES:,} studies. Save just those."
        )


def is_count(role: str) -> bool:
    """Say whether a role holds events, subjects or non-events."""
    return role.rstrip("01") in ("y", "n", "f")


def faults(values: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    """Yield each role whose value is impossible, with why and the remedy. NaN has no fault."""
    # A difference and its limits may have any sign.
    signed = {role for kind in KINDS.values() for role in kind.signed}
    if "ratio" not in values:
        signed |= {"lower", "upper"}
    for role, value in values.items():
        if is_count(role):
            if value < 0:
                yield role, "is negative. Give a count, or leave it blank if it is unknown"
            elif value % 1 > 0:
                yield role, NOT_WHOLE
            elif value > MAX_SUBJECTS:
                yield role, f"is over our limit of {MAX_SUBJECTS:,} in a study. Check the value"
            elif role[0] == "y" and value > (total := values.get(f"n{role[1:]}", value)) >= 0:
                yield role, f"is more events than the {total:.0f} subjects. Check both columns"
        elif role.startswith("sd") and value <= 0:
            if value < 0:
                yield role, "is negative, which no SD is. Check that it is not a mean or a change"
        elif role.startswith("percent"):
            if value < 0 or value > 100:
                yield role, "is no percentage. Give one from 0 to 100"
        elif role.startswith("fraction"):
            if value < 0 or value > 1:
                yield role, "is no fraction. Give one from 0 to 1"
        elif (
            role in ("ratio", "difference")
            and "lower" in values
            and (
                value < values["lower"]
                or value > values["upper"]
                or values["lower"] == values["upper"]
            )
        ):
            yield role, "is not inside an interval of some width. Check it and its limits"
        elif role not in signed and value <= 0:
            yield role, "is not above zero. Give a positive value, or leave it blank if unknown"
        elif abs(value) > _LARGEST or (role not in signed and value < _SMALLEST):
            yield role, f"is outside our range of {_SMALLEST:g} to {_LARGEST:g}. Change the unit"
    for arm in ("", "1", "0"):
        y, n, f = (values.get(letter + arm, float("nan")) for letter in "ynf")
        if abs(y + f - n) > 0:
            yield f"f{arm}", f"and the {y:g} events do not add up to the total, {n:g}. Correct one"
    counts = {role: value for role, value in values.items() if is_count(role)}
    # Events count towards a study's size unless a total already holds them.
    size = sum(v for r, v in counts.items() if r[0] == "n" or f"n{r[1:]}" not in counts)
    if size > MAX_SUBJECTS >= max(counts.values(), default=0):
        yield next(iter(counts)), f"is in a study over our limit of {MAX_SUBJECTS:,}. Check it"
