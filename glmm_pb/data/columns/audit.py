"""Doubts about a mapping, which are the same whether a user named it or the headers gave it."""

from collections.abc import Iterator, Mapping

import numpy as np

from glmm_pb.data.columns.guesses import could_count, quantities
from glmm_pb.data.columns.hints import diagnostic_cells
from glmm_pb.data.columns.proofs import count_beside, negates
from glmm_pb.data.grid import Percent
from glmm_pb.data.table.sheet import Column, Sheet
from glmm_pb.data.table.words import key_of, meaning_of, ratio_named, words_of
from glmm_pb.studies.kinds import MEANINGS, SHARES, role_name
from glmm_pb.support.advice import Advice
from glmm_pb.support.text import only_if, some

Used = Mapping[str, Column]
_EFFECTS = {"estimate", "difference", "ratio", "se", "variance"}


def _sums(used: Used, spare: list[Column]) -> Iterator[str]:
    for role in "nty":
        for whole, part in (("1", "0"), ("0", "1")):
            if not {role + whole, role + part} <= used.keys():
                continue
            total, inner = (used[role + side] for side in (whole, part))
            rest = total.numbers(role) - inner.numbers(role)
            known = np.isfinite(rest)
            for other in spare if np.sum(rest[known] > 0) > 1 else ():
                if np.array_equal(other.numbers(role)[known], rest[known]):
                    yield (
                        f'Column "{total.name}" is the sum of "{inner.name}" and "{other.name}", '
                        "so "
                        "it holds both arms, and not one."
                    )
                    return


def _outcomes(used: Used, spare: list[Column]) -> Iterator[str]:
    sizes = [next((used[x + side] for x in "nft" if x + side in used), None) for side in "10"]
    if not {"y1", "y0"} <= used.keys() or sizes[0] is None or sizes[1] is None:
        return
    words = [set(words_of(used[f"y{side}"].name)) for side in "10"]
    arms = [own & set(words_of(size.name)) for own, size in zip(words, sizes, strict=True) if size]
    topics = [own - arm for own, arm in zip(words, arms, strict=True)]
    # The same outcome's column for the other arm is there, or both name an outcome that we know.
    twins = [topics[0] | arms[1], topics[1] | arms[0]]
    better = any(set(words_of(column.name)) in twins for column in spare)
    known = [
        {x[:4] for x in own if meaning_of(x) == "y"} - {"even", "evt", "ev", "case"}
        for own in words
    ]
    known = [{"deat" if x in ("died", "dead", "mort") else x for x in own} for own in known]
    if (better and topics[0] != topics[1]) or (all(known) and not known[0] & known[1]):
        yield (
            f'Columns "{used["y1"].name}" and "{used["y0"].name}" seem to count different '
            "outcomes. "
            "Take both arms from one."
        )


def _shares(used: Used, spare: list[Column]) -> Iterator[str]:
    for role, column in used.items():
        quantity = role.rstrip("01")
        side = role.removeprefix(quantity)
        if quantity == "n" and f"y{side}" in used and negates(column, used[f"y{side}"]):
            rest = role_name(f"f{side}")
            yield Advice(f'Column "{column.name}" may count non-events, whose role is ', rest, ".")
        if quantity not in SHARES or f"n{side}" not in used:
            continue
        shown = any(isinstance(cell, Percent) for cell in column.sample)
        shares = column.numbers("percent") / (1 if shown else SHARES[quantity])
        events = shares * used[f"n{side}"].numbers("n")
        alike = [c for c in spare if np.mean(np.abs(c.numbers() - events) < 1) > 0.7]
        if count := count_beside(column, spare) or next(iter(alike), None):
            yield (
                Advice(
                    f'Events were worked out from "{column.name}", though "{count.name}" '
                    "seems to hold the count itself. If it does, give it the role ",
                    role_name(f"y{side}"),
                    ".",
                )
            )
        elif quantity == "percent" and column.form == "number" and not shown:
            # As fractions, they would give counts that are closer to whole.
            misses = [np.nanmean(np.abs(x - np.round(x))) for x in (events, 100 * events)]
            if not np.any(shares > 0.01) and misses[0] > 2 * misses[1]:
                role = role_name(f"fraction{side}")
                yield Advice(
                    f'Column "{column.name}" may hold fractions, whose role is ', role, "."
                )


def _non_events(used: Used, spare: list[Column]) -> Iterator[str]:
    for side in ("1", "0", ""):
        if not {f"y{side}", f"n{side}"} <= used.keys():
            continue
        y = used[f"y{side}"].numbers()
        n = used[f"n{side}"].numbers("n")
        for column in spare:
            rest = column.numbers("n")
            wrong = np.flatnonzero(np.abs(y + rest - n) > 0)
            mostly = np.sum(y + rest == n) > max(2 * len(wrong), 2)
            if len(wrong) and (mostly or negates(column, used[f"y{side}"])):
                sums = some(f"{y[k]:g} + {rest[k]:g} is not {n[k]:g}" for k in wrong)
                yield (
                    f'The events and column "{column.name}" should add up to the total, but {sums}.'
                )


def _spreads(used: Used) -> Iterator[str]:
    for role, column in used.items():
        held = {"sd", "se", "variance"} & set(quantities(column))
        if held and role.rstrip("01") in {"sd", "se", "variance"} - held:
            said = held.pop()
            yield (
                Advice(
                    f'Column "{column.name}" was read as the {MEANINGS[role]}, but its header '
                    "says that it holds the ",
                    role_name(said),
                    ".",
                )
            )


def _ratios(used: Used, columns: list[Column]) -> Iterator[str]:
    if not {"y1", "y0"} <= used.keys() or not (
        {"n1", "n0"} <= used.keys() or {"f1", "f0"} <= used.keys()
    ):
        return
    y = np.array([used[f"y{side}"].numbers() for side in "10"])
    n = np.array(
        [
            used[f"n{x}"].numbers("n") if f"n{x}" in used else used[f"f{x}"].numbers("n") + own
            for x, own in zip("10", y, strict=True)
        ]
    )
    for column in columns:
        name = ratio_named(column.name)
        # An adjusted ratio, or one of hazards, need not agree with the counts.
        if name not in ("odds ratio", "risk ratio") or key_of(column.name).startswith("a"):
            continue
        with np.errstate(all="ignore"):
            each = y / (n - y) if name == "odds ratio" else y / n
            own = np.log(each[0] / each[1])
            stated = np.log(column.numbers("ratio"))
            slack = 0.1 + 0.006 * np.exp(-np.minimum(stated, own))
            known = np.isfinite(own + stated)
            apart = known & (np.abs(own - stated) > slack)
            inverse = np.all(np.abs(own + stated)[apart] < slack[apart])
        if apart.any():
            yield (
                f'The {name} in column "{column.name}" disagrees with the counts in {apart.sum()} '
                "of "
                f"{known.sum()} rows."
                + only_if(inverse, " It is their inverse, so the arms may be swapped.")
            )


def doubts_about(sheet: Sheet, roles: Mapping[str, int]) -> list[str]:
    """Return what speaks against reading the columns in these roles."""
    if sheet.fixed:
        return []
    used = {role: sheet.columns[k] for role, k in roles.items()}
    others = [column for column in sheet.columns if column not in used.values()][:200]
    spare = [c for c in others if could_count(c) or c.header.quantity == "t"]
    found = [*_sums(used, spare), *_outcomes(used, spare), *_shares(used, spare)]
    found += [*_non_events(used, spare), *_spreads(used)]
    if "y1" in roles and roles["y1"] in diagnostic_cells(sheet).values():
        found.append("These are the cells of a diagnostic table, which has no treated arm.")
    return [*found, *_ratios(used, others)]


def telling(column: Column) -> bool:
    """Say whether a column's header or cells mark it as holding counts of events, or effects."""
    return bool(set(quantities(column)) & {"y", "f", *_EFFECTS})
