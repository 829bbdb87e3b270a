"""Text that changes what a row's numbers mean. It is applied, or else warned of."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from glmm_pb.data.grid import Row, text_of
from glmm_pb.data.log import Log
from glmm_pb.data.options import Reading
from glmm_pb.data.rows.selecting import rows_named, select, values_in
from glmm_pb.data.rows.totals import Entry
from glmm_pb.data.table.cells import spread_named
from glmm_pb.data.table.layout import Layout, other_side
from glmm_pb.data.table.numbers import folded, is_same
from glmm_pb.data.table.sheet import Column
from glmm_pb.data.table.words import is_control, meaning_of, side_of, topic_of, words_of
from glmm_pb.support.advice import Advice, choices, option
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import some

_DIRECTION = re.compile(
    r"direction|polarity|revers|invert|(high|low)\w* .*(better|worse|good|bad)|better|worse", re.I
)
_CHANGE = re.compile(r"\b(change|gain|delta)", re.I)
_FINAL = re.compile(r"\b(final|end|post|follow|absolute)", re.I)
_NO_SD = re.compile(r"\b(medians?|iqr|interquartile|range|ci)\b", re.I)
_VERSUS = re.compile(r"\s+(?:vs?\.?|versus)\s+", re.I)


def _spread_in(cell: object) -> str:
    meanings = {meaning_of(word) for word in words_of(text_of(cell))} - {"mean"}
    return meanings.pop() if meanings in ({"sd"}, {"se"}) else ""


def with_sds(
    layout: Layout, roles: Mapping[str, int], entries: Sequence[Entry], log: Log
) -> list[Entry]:
    """Return the entries with an SD for each mean, also where the sheet gave an error."""
    sides = [role.removeprefix("mean") for role in roles if role.startswith("mean")]
    columns = [
        c for c in layout.sheet.columns if sides and c.is_wordy and any(map(_spread_in, c.sample))
    ]
    converted = []
    found = []
    for entry in entries if sides else ():
        values = dict(entry.values)
        for side in sides:
            held = [x for x in ("sd", "se") if x + side in values]
            usual = next((x for x in held if not math.isnan(values[x + side])), held[0])
            own = [c for c in columns if c.side == side] or columns
            # Of two such columns with no arm's name, the nearer one speaks.
            near = min(own, key=lambda c: abs(c.index - roles[usual + side] - 0.4), default=None)
            said = spread_named(entry.row[roles[usual + side]]) or _spread_in(
                near and entry.row[near.index]
            )
            spread = values[usual + side]
            values = {
                role: x for role, x in values.items() if role not in (f"sd{side}", f"se{side}")
            }
            is_error = (said or usual) == "se" and not math.isnan(spread)
            values[f"sd{side}"] = (
                spread * math.sqrt(abs(values[f"n{side}"])) if is_error else spread
            )
            converted += [entry.label or entry.row.place] * is_error
        found.append(replace(entry, values=values))
    if converted:
        log.add("from_errors", studies=some(dict.fromkeys(converted)))
    return found or list(entries)


def _mixes_changes(header: str, values: Sequence[str]) -> bool:
    both = len(values) < 3 or any(map(_FINAL.search, values))
    return bool(_CHANGE.search(header)) or (any(map(_CHANGE.search, values)) and both)


def doubts_about_text(
    free: Sequence[Column], entries: Sequence[Entry], reading: Reading
) -> list[str]:
    """Return a doubt for each column that tells the rows apart in a way that was not applied."""
    rows = [row for entry in entries for row in entry.rows]
    has_means = any(role.startswith("mean") for role in entries[0].values)
    doubts: list[str] = []
    for column in free:
        directed = _DIRECTION.search(column.name)
        if not (column.is_wordy or directed):
            continue
        values = values_in(rows, column.index)
        held = f'Column "{column.name}" ({some(values)})'
        varies = len({folded(text_of(row[column.index])) for row in rows}) > 1
        worded = len(values) < 4 and any(map(_DIRECTION.search, values))
        if varies and (directed or worded) and not reading.reverse:
            offers = [{column.name: value} for value in values]
            doubts.append(
                Advice(
                    f"{held} shows scales that run both ways, whose effects cancel. To reverse "
                    "some, give:",
                    choices("reverse", offers),
                )
            )
        elif has_means and any(map(_NO_SD.search, values)):
            doubts.append(
                f"{held} shows results that are not means and SDs, but were read as such."
            )
        elif has_means and varies and _mixes_changes(column.name, values):
            doubts.append(
                f"{held} shows both changes and final scores. They can be pooled as mean "
                "differences, but not as standardised ones, since their SDs differ."
            )
    return doubts


def _turned(values: Mapping[str, float]) -> dict[str, float]:
    """Return a row's values with its arms exchanged."""
    if "estimate" in values:
        return {**values, "estimate": -values["estimate"]}
    return {role: values[other_side(role)] for role in values}


def _pairs(free: Sequence[Column], rows: Sequence[Row]) -> list[list[str]]:
    """Return the two names that each row compares, if columns give them."""
    named = [c for c in free if c.is_wordy and c.words]
    for column in named:
        if all(len(_VERSUS.split(text_of(row[column.index]))) == 2 for row in rows):
            return [_VERSUS.split(text_of(row[column.index])) for row in rows]
    bare = [
        c
        for c in named
        if all(side_of(x.key) or meaning_of(x.key) or x.key == "name" for x in c.words)
    ]
    sides = [[c for c in bare if (side_of(c.words[-1].key) or c.side) == side] for side in "10"]
    sides = [[c for c in own if topic_of(c.name) in ("arm", "")] for own in sides]
    if not all(sides):
        return []
    return [[text_of(row[own[0].index]) for own in sides] for row in rows]


def of_one_pair(
    free: Sequence[Column], entries: Sequence[Entry], reading: Reading, log: Log
) -> list[Entry]:
    """Return the rows that compare the chosen arms, all the same way round."""
    pairs = _pairs(free, [entry.row for entry in entries])
    if not pairs:
        return list(entries)
    firsts, seconds = (dict.fromkeys(filter(None, own)) for own in zip(*pairs, strict=True))
    every = Counter(name for pair in pairs for name in pair)

    def is_among(name: str, wanted: Sequence[str]) -> bool:
        return any(is_same(name, x) for x in wanted)

    if not any(is_among(name, (*reading.treated, *reading.control)) for name in every):
        crossed = set(map(folded, firsts)) & set(map(folded, seconds))
        if crossed and "estimate" in entries[0].values and not reading.is_exact:
            raise InputError(
                f"{log.name} compares several treatments, each in this many studies: "
                f"{some(f'{name} ({count})' for name, count in every.most_common())}. Choose two, "
                "with ",
                option("treated"),
                " and ",
                option("control"),
                ". The studies that have both are kept.",
            )
        swapped = [
            x.name
            for x, (a, b) in zip(entries, pairs, strict=True)
            if is_control(a) and not is_control(b)
        ]
        if swapped:
            log.doubts.append(
                f"The treated arm has a control's name in {some(swapped)}. Check that the arms are "
                "not swapped."
            )
        elif crossed or (len(seconds) > 1 and not all(map(is_control, seconds))):
            compared = some(dict.fromkeys(" against ".join(pair) for pair in pairs))
            log.doubts.append(
                Advice(
                    f"Different comparisons are pooled: {compared}. To use one, give ",
                    option("treated"),
                    " and ",
                    option("control"),
                    ".",
                )
            )
        log.arms = {"treated": list(firsts), "control": list(seconds)} if len(every) == 2 else {}
        return list(entries)

    def fits(treated: str, control: str) -> bool:
        return is_among(treated, reading.treated or [treated]) and is_among(
            control, reading.control or [control]
        )

    kept = []
    log.arms = {"treated": [], "control": []}
    for entry, pair in zip(entries, pairs, strict=True):
        if not (fits(*pair) or fits(*pair[::-1])):
            log.left_out.append(f"{entry.name} compares {pair[0]} with {pair[1]}")
            continue
        kept.append(entry if fits(*pair) else replace(entry, values=_turned(entry.values)))
        for side, name in zip(log.arms, pair if fits(*pair) else pair[::-1], strict=True):
            log.arms[side] = list(dict.fromkeys([*log.arms[side], name]))
    log.add("paired", **{side: some(own, quoted=True) for side, own in log.arms.items()})
    return kept


def with_reversed(
    layout: Layout, entries: Sequence[Entry], reading: Reading, log: Log
) -> list[Entry]:
    """Return the entries with the scales that the user named running the other way."""
    if not reading.reverse:
        return list(entries)
    rows = [row for entry in entries for row in entry.rows]
    if isinstance(reading.reverse, Mapping):
        # The value may stand only on another outcome's rows.
        rows = select(layout.sheet, [*rows, *layout.sheet.grid.rows], reading.reverse, Log(""))
    else:
        rows = rows_named(layout, rows, reading.reverse)
    places = {row.place for row in rows}

    def opposite(values: Mapping[str, float], role: str) -> float:
        if role[0] == "t":
            raise InputError("A rate has no opposite, so leave out ", option("reverse"), ".")
        if role[0] == "y":
            return values.get(f"n{role[1:]}", math.nan) - values[role]
        return 0.0 - values[role] if role.startswith(("mean", "estimate")) else values[role]

    chosen = [x for x in entries if any(row.place in places for row in x.rows)]
    if chosen:
        log.add("reversed", studies=some(x.label or x.row.place for x in chosen))
    else:
        log.add("idle", option=option("reverse"), reason="it names no study here")
    turned = {x.row.place: {role: opposite(x.values, role) for role in x.values} for x in chosen}
    return [replace(x, values=turned.get(x.row.place, x.values)) for x in entries]
