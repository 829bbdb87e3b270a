"""Doubts about a mapping, which are the same whether a user named it or the headers gave it."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from glmm_pb.data.grid import Percent
from glmm_pb.data.table.layout import Layout, subject_of
from glmm_pb.data.table.quantities import could_count, negates, quantities
from glmm_pb.data.table.sheet import Column, Sheet
from glmm_pb.data.table.words import EVENT_NOUNS, key_of, ratio_named, stem, words_of
from glmm_pb.studies.kinds import MEANINGS, SHARES, role_name
from glmm_pb.studies.kinds.kind import Values
from glmm_pb.support.advice import Advice
from glmm_pb.support.text import only_if, some

Used = Mapping[str, Column]
# An SD this far below the others' is suspect, if times root n it would be among them.
_SMALL = 2.5


def diagnostic_cells(sheet: Sheet) -> dict[str, int]:
    """Return the columns "tp", "fp", "fn" and "tn", if the sheet has all four."""
    letters = re.compile(r"(t)rue|(f)alse|(p)ositives?|(n)egatives?")
    found = {letters.sub(r"\1\2\3\4", key_of(c.name)): c.index for c in sheet.columns}
    cells = "tp", "fp", "fn", "tn"
    return {key: found[key] for key in cells} if found.keys() >= set(cells) else {}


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
                        "so it holds both arms, and not one."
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
    known = [EVENT_NOUNS & set(map(stem, own)) for own in words]
    if (better and topics[0] != topics[1]) or (all(known) and not known[0] & known[1]):
        yield (
            f'Columns "{used["y1"].name}" and "{used["y0"].name}" seem to count different '
            "outcomes. Take both arms from one."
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
        alike += [c for c in spare if subject_of(c.name) == subject_of(column.name) != set()]
        if count := next(iter(alike), None):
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
            misses = [np.nansum(np.abs(x - np.round(x))) for x in (events, 100 * events)]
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
        if (
            held
            and column.form == "number"
            and role.rstrip("01") in {"sd", "se", "variance"} - held
        ):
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
                f"of {known.sum()} rows."
                + only_if(inverse, " It is their inverse, so the arms may be swapped.")
            )


def doubts_about(layout: Layout) -> list[str]:
    """Return what speaks against reading the columns in their roles."""
    sheet = layout.sheet
    roles = only_if(not layout.export, list(layout.numbers.items()))
    used = {role: sheet.columns[k] for role, k in roles}
    others = [column for column in sheet.columns if column not in used.values()][:200]
    spare = [c for c in others if could_count(c) or "t" in quantities(c)]
    found = [*_sums(used, spare), *_outcomes(used, spare), *_shares(used, spare)]
    found += [*_non_events(used, spare), *_spreads(used)]
    if "y1" in used and used["y1"].index in diagnostic_cells(sheet).values():
        found.append("These are the cells of a diagnostic table, which has no treated arm.")
    return [*found, *_ratios(used, others)]


def doubts_about_sds(labels: Sequence[str], s: Values) -> list[str]:
    """Return a doubt if some studies' SDs, or all, look like standard errors."""
    log_sd = np.log([s["sd1"], s["sd0"]])
    root = 0.5 * np.log([s["n1"], s["n0"]])
    level = np.log(np.abs(s["mean1"]) + np.abs(s["mean0"]) + 1e-300)
    # An SD does not depend on the size, where an error falls as its root.
    spread = np.std(log_sd)
    if len(labels) > 3 and np.std(root) > 0.15 and np.std(log_sd + root) < 0.6 * spread:
        return [
            "The SDs shrink as the root of the studies' sizes, as standard errors do. If they are "
            "standard errors, say so in their header."
        ]
    # On a scale in smaller units the means are smaller too.
    short = np.quantile(log_sd, 0.6) - log_sd - np.maximum(np.median(level) - level, 0.0)
    fits = (short > np.log(_SMALL)) & (np.abs(short - root) < 0.4 * root)
    # One SD can stand out only if the rest agree.
    fits &= np.median(np.abs(log_sd - np.median(log_sd))) < 0.25
    if not (suspect := [x for x, odd in zip(labels, fits.any(axis=0), strict=True) if odd]):
        return []
    return [
        f"The SD of {some(suspect)} is so small that it may be a standard error. If so, say "
        "so in its cell, as in 5.5 (SE 0.9), or multiply it by the root of the arm's size."
    ]
