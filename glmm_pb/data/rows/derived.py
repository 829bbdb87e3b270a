"""From the roles that a sheet has to those of its kind: totals, events from shares, and logs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import NormalDist

from glmm_pb.data.grid import text_of
from glmm_pb.data.log import Log
from glmm_pb.data.rows.totals import Entry
from glmm_pb.data.table.layout import Layout
from glmm_pb.data.table.sheet import Column, Sheet
from glmm_pb.data.table.words import ratio_named, words_of
from glmm_pb.studies.kinds import SHARES
from glmm_pb.studies.kinds.means import as_one_group
from glmm_pb.support.advice import Advice, option
from glmm_pb.support.text import listing, only_if, some

_COUNTS = "y1", "n1", "y0", "n0"


def counts_of(entry: Entry) -> Entry:
    """Return the entry with events and totals in place of shares and non-events."""
    values = dict(entry.values)
    for arm in ("", "1", "0"):
        for share, whole in SHARES.items():
            if share + arm in values:
                events = values.pop(share + arm) * values.get(f"n{arm}", math.nan) / whole
                values[f"y{arm}"] = (events + 0.5) // 1
        if f"f{arm}" in values:
            values.setdefault(f"n{arm}", values[f"y{arm}"] + values[f"f{arm}"])
            del values[f"f{arm}"]
    return replace(entry, values=values)


def added(arms: Sequence[Mapping[str, float]], side: str) -> dict[str, float]:
    """Return the values of several groups as those of one arm. Their roles have no side."""
    total = {role: sum(arm[role] for arm in arms) for role in arms[0]}
    return {
        role + side: x for role, x in (as_one_group(arms) if "mean" in total else total).items()
    }


def _has_counts(values: Mapping[str, float]) -> bool:
    return values.get("n1", 0) > 0 and values["n0"] > 0 and values["y1"] + values["y0"] >= 0


def _from_counts(values: Mapping[str, float], odds: bool) -> tuple[float, float]:
    y1, n1, y0, n0 = (values[role] for role in _COUNTS)
    cells = y1, n1 - y1, y0, n0 - y0
    a, b, c, d = (cell + 0.5 * (0 in cells) for cell in cells)
    if odds:
        return math.log(a * d / (b * c)), math.sqrt(1 / a + 1 / b + 1 / c + 1 / d)
    return math.log(a / (a + b) * (c + d) / c), math.sqrt(b / a / (a + b) + d / c / (c + d))


def _estimate(values: Mapping[str, float], z: float, ratio: str) -> tuple[float, float]:
    """Return a row's estimate and standard error. `z` is half an interval, in standard errors."""
    if _has_counts(values):
        return _from_counts(values, ratio == "odds ratio")
    if "o_minus_e" in values:
        return values["o_minus_e"] / values["variance"], values["variance"] ** -0.5
    scale = math.log if "ratio" in values else float
    middle = scale(next(values[x] for x in ("ratio", "difference", "estimate") if x in values))
    if "lower" in values:
        return middle, (scale(values["upper"]) - scale(values["lower"])) / (2 * z)
    return middle, values["se"] if "se" in values else math.sqrt(values["variance"])


def _lopsided(values: Mapping[str, float]) -> bool:
    """Say whether an interval is far from symmetric on the scale of the analysis."""
    if "lower" not in values:
        return False
    ratio = "ratio" in values
    roles = "lower", "ratio" if ratio else "difference", "upper"
    lower, middle, upper = (math.log(values[x]) if ratio else values[x] for x in roles)
    # This allows for a limit rounded to two decimals.
    rounding = 0.02 / values["lower"] if ratio else 0.02
    return abs(lower + upper - 2 * middle) > 0.2 * (upper - lower) + rounding


def measures_in(sheet: Sheet) -> Column | None:
    """Return the column that names each row's ratio, as "OR" or "HR"."""
    for column in (c for c in sheet.columns if c.form == "words"):
        texts = [text for cell in column.sample if (text := text_of(cell))]
        if 2 * sum(map(bool, map(ratio_named, texts))) > len(texts):
            return column
    return None


def _ratio_of(layout: Layout, entries: Sequence[Entry], log: Log) -> str:
    stated = layout.export.ratio if layout.export else ""
    if "ratio" not in layout.roles:
        return stated or only_if("o_minus_e" in layout.roles, "ratio")
    header = layout.sheet.names[layout.roles["ratio"]]
    named = [ratio_named(header), *map(ratio_named, words_of(header.replace(" or ", " ")))]
    names = [name for name in dict.fromkeys(named) if name not in ("", "ratio")]
    if (measures := measures_in(layout.sheet)) is not None:
        texts = [text_of(x.row[measures.index]) for x in entries if x.values["ratio"] > 0]
        names = list(dict.fromkeys(ratio_named(text) or text for text in texts if text)) or names
    names = names or [stated or "ratio"]
    if len(names) > 1:
        log.doubts.append(
            Advice(
                f"The measures differ: {listing(names)} are pooled as one ratio. They agree "
                "only when events are rare. To use one, choose its rows with ",
                option("where"),
                ".",
            )
        )
    return names[0] if len(names) == 1 else "ratio"


def estimates_of(layout: Layout, entries: Sequence[Entry], log: Log) -> tuple[list[Entry], str]:
    """Return each entry as an estimate and its error, and the ratio that they are logs of."""
    sheet = layout.sheet
    roles = layout.roles
    ratio = _ratio_of(layout, entries, log)
    level = 95
    if "lower" in roles:
        # "Day 90" is one word, and so no level.
        stated = {"80", "90", "95", "99"} & {x.key for x in sheet.columns[roles["lower"]].words}
        level = int(max(stated, default=level))
        assumed = "its interval, which was assumed to be a 95% one"
        source = f"its {level}% interval" if stated else assumed
        log.add("from_ratios" if "ratio" in roles else "from_limits", source=source)
    elif "ratio" in roles:
        header = sheet.names[roles["se" if "se" in roles else "variance"]]
        log.add("from_ratios", source=f'"{header}", which was taken to be on the log scale')
    if odd := [entry.name for entry in entries if _lopsided(entry.values)]:
        middle = "ratio on the log scale" if "ratio" in roles else "estimate"
        log.doubts.append(f"The interval is not symmetric about the {middle} in {some(odd)}.")
    if counted := [
        entry.label or entry.row.place for entry in entries if _has_counts(entry.values)
    ]:
        name = "odds ratio" if ratio == "odds ratio" else "risk ratio"
        log.add("from_counts", ratio=name, studies=some(counted))
    z = NormalDist().inv_cdf(0.5 + level / 200)
    pairs = (_estimate(entry.values, z, ratio) for entry in entries)
    return [
        replace(entry, values={"estimate": estimate, "se": se})
        for entry, (estimate, se) in zip(entries, pairs, strict=True)
    ], ratio
