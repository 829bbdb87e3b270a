"""Studies that stand on several rows. Pooling those as they are can count subjects twice."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from glmm_pb.data.grid import text_of
from glmm_pb.data.log import Log
from glmm_pb.data.options import Reading
from glmm_pb.data.rows.derived import added
from glmm_pb.data.rows.selecting import values_in
from glmm_pb.data.rows.shared import GENERIC, doubt_shared_controls
from glmm_pb.data.rows.totals import Entry
from glmm_pb.data.table.layout import Layout
from glmm_pb.data.table.quantities import quantities
from glmm_pb.data.table.sheet import Column, Sheet
from glmm_pb.data.table.words import key_of, topic_of, words_of
from glmm_pb.support.advice import Advice, choices, option
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import listing, only_if, some

Group = list[Entry]
# What marks one comparison of a study in its label: 2001a, 2001 (high dose), Smith 10 mg.
_SUFFIX = re.compile(r"(?<=(?:19|20)\d\d)(?:[a-z]\b|\W).*|\s*[(\[].*|\W+\d+ ?m?g\b.*")
_TOPIC_WORDS = {"outcome": "outcome", "time": "time point"}


def by_study(entries: Sequence[Entry], year: int | None = None) -> list[Group]:
    """Return the entries of each label. A column of years tells namesakes apart."""
    groups: dict[Any, Group] = {}
    for k, entry in enumerate(entries):
        key = (key_of(entry.label) or entry.label, text_of(entry.row[year])) if entry.label else k
        groups.setdefault(key, []).append(entry)
    return list(groups.values())


def _arm(entry: Entry, side: str) -> tuple[float, ...]:
    return tuple(value for role, value in entry.values.items() if role[-1] == side)


def shares_control(group: Group) -> bool:
    """Say whether two rows have the same control arm."""
    controls = [_arm(entry, "0") for entry in group]
    return bool(controls[0]) and len(set(controls)) < len(controls)


def same_subjects(group: Group) -> bool:
    """Say whether two rows have the same sizes."""
    sizes = [tuple(x for role, x in entry.values.items() if role[0] in "nt") for entry in group]
    return bool(sizes[0]) and len(set(sizes)) < len(sizes)


def _explaining(groups: Sequence[Group], free: Sequence[Column]) -> list[Column]:
    """Return the columns that differ within the groups, the likeliest cause first."""
    order = ("outcome", "time", "subgroup", "dose", "arm", "year", "")
    found = []
    for column in free:
        varied = sum(len({text_of(e.row[column.index]) for e in group}) > 1 for group in groups)
        topic = topic_of(column.name)
        numeric = not column.is_wordy and quantities(column) - {"t", "count", "value"}
        if (
            varied
            and not numeric
            and (column.is_wordy or topic)
            and (2 * varied >= len(groups) or topic in _TOPIC_WORDS)
        ):
            found.append(column)
    return sorted(found, key=lambda column: order.index(topic_of(column.name)))


def _selections(
    sheet: Sheet, entries: Sequence[Entry], columns: Sequence[Column], reading: Reading
) -> str:
    """Return what the columns hold, and a `where` for each value, the commonest first."""
    causes = [c for c in columns if topic_of(c.name) in _TOPIC_WORDS] or columns[:1]
    counts = Counter(tuple(text_of(e.row[c.index]) for c in causes) for e in entries)
    handles = [str(sheet.handle(column.index)) for column in causes]
    offers = [
        reading.where | dict(zip(handles, values, strict=True))
        for values, _ in counts.most_common()
    ]
    held = listing(
        [f'"{c.name}" ({some(values_in((e.row for e in entries), c.index))})' for c in causes]
    )
    return Advice(f"column {held}. To use one, give:", choices("where", offers))


def _names(groups: Sequence[Group]) -> str:
    return some(dict.fromkeys(entry.label for group in groups for entry in group))


def refuse_outcomes(
    sheet: Sheet,
    entries: Sequence[Entry],
    groups: Sequence[Group],
    free: Sequence[Column],
    reading: Reading,
    log: Log,
    offer: str = "",
) -> None:
    """Refuse repeats that are outcomes or time points, or that hold the same subjects."""
    if not (groups := [group for group in groups if len(group) > 1]):
        return
    columns = _explaining(groups, free)
    topic = topic_of(columns[0].name) if columns else ""
    if topic not in _TOPIC_WORDS:
        twice = list(filter(_may_be_twice, groups))
        # One study with two strata of equal size is likely enough. Most studies are not.
        if (
            reading.repeats in ("combine", "sum")
            or len(twice) < 2
            or 2 * len(twice) <= len(by_study(entries))
        ):
            return
    cause = (
        f"a row for each {_TOPIC_WORDS[topic]}"
        if topic in _TOPIC_WORDS
        else "several rows with the same totals"
    )
    remedy = (
        Advice("The rows differ in ", _selections(sheet, entries, columns, reading))
        if columns
        else "Keep one row for each study."
    )
    if reading.is_exact:
        log.doubts.append(
            f"The rows hold {cause} in {_names(groups)}, so subjects may count twice."
        )
        return
    raise InputError(
        f"{sheet.name} has {cause} in {_names(groups)}, so pooling would count subjects "
        "more than once. ",
        remedy,
        "\nIf every row really is a separate study, give ",
        option("repeats", "keep"),
        ".",
        offer,
    )


def _offer_clusters(header: str) -> Advice:
    return Advice(
        " To pool every row and allow for their belonging together, analyse them with ",
        option("cluster", header),
        ".",
    )


def _one_control(group: Group) -> bool:
    return shares_control(group) and len({_arm(entry, "0") for entry in group}) == 1


def _is_split(group: Group) -> bool:
    """Say whether the rows' controls are the near-equal parts of one arm."""
    sizes = {entry.values.get("n0", 0) for entry in group}
    return max(sizes) - min(sizes) == 1 and len(group) > 2


def _combine(group: Group, every: bool) -> Entry:
    # An arm that stands on several rows counts once. Doses can have equal counts by chance, so a
    # treated arm is taken to be shared only where the controls differ.
    every = every or _is_split(group)
    shared = "0" if shares_control(group) else "1"
    once = list({_arm(entry, shared) or k: entry for k, entry in enumerate(group)}.values())
    values: dict[str, float] = {}
    for side in ("1", "0") if _arm(group[0], "0") else ("",):
        arms = [
            {role.removesuffix(side): x for role, x in entry.values.items() if role.endswith(side)}
            for entry in (once if side == shared and not every else group)
        ]
        values |= added(arms, side)
    first, *rest = (row for entry in group for row in entry.rows)
    row = replace(first, hidden=any(entry.row.hidden for entry in group))
    return Entry(row, group[0].label, values, tuple(rest))


def _may_be_twice(group: Group) -> bool:
    copies = len({tuple(entry.values.values()) for entry in group}) < len(group)
    return copies or (same_subjects(group) and not shares_control(group))


def _first_words(label: str) -> str:
    """Return what names the study in "Trial A low": its first own word, and any year."""
    words = words_of(label)
    own = next((k for k, word in enumerate(words) if word not in GENERIC), 0)
    return " ".join([*words[: own + 1], *re.findall(r"\b(?:19|20)\d\d", label)])


def _with_variants(groups: Sequence[Group], asked: bool) -> list[Group]:
    """Join the groups whose labels differ only in a suffix, if they have one control arm."""
    joined: dict[Any, Group] = {}
    for k, group in enumerate(groups):
        label = group[0].label
        stem = _first_words(label) if asked else key_of(_SUFFIX.sub("", label))
        control = _arm(group[0], "0")
        joined.setdefault((stem, control) if stem and control else k, []).extend(group)
    return list(joined.values())


def settle(
    layout: Layout, entries: Sequence[Entry], free: Sequence[Column], reading: Reading, log: Log
) -> list[Entry]:
    """Return the studies, having refused, combined or spoken of each label that repeats."""
    sheet = layout.sheet
    label = layout.roles.get("study")
    adding = reading.repeats in ("combine", "sum")
    groups = by_study(entries, sheet.year if adding else None)
    if reading.repeats == "sum" and len(groups) == len(entries):
        # The only rows that can be meant are those of one label in different years.
        groups = by_study(entries)
    groups = groups if reading.repeats == "sum" else _with_variants(groups, adding)
    repeated = [group for group in groups if len(group) > 1]
    if adding and not repeated:
        log.doubts.append(
            Advice(
                "Nothing was changed by ",
                option("repeats"),
                ", since no rows share a label and year, or the stem of a label and a "
                "control arm. Give one label to those that belong together.",
            )
        )
    if reading.repeats == "keep":
        if repeated:
            log.add("kept", studies=_names(repeated))
        return list(entries)
    if reading.clustered and not adding:
        return list(entries)
    header = "" if label is None or layout.export else sheet.names[label]
    offer = only_if(header, _offer_clusters(header))
    refuse_outcomes(sheet, entries, by_study(entries, sheet.year), free, reading, log, offer)
    if not adding:
        doubt_shared_controls([group[0] for group in groups], label is not None, log)
    if not repeated:
        return list(entries)
    if adding:
        if "se" in entries[0].values:
            raise InputError(
                f"Estimates cannot be added up, as those of {_names(repeated)} would be. "
                "Choose one row of each with ",
                option("where"),
                ".",
            )
        every = reading.repeats == "sum"
        once = only_if(
            any(shares_control(x) and not _is_split(x) for x in repeated) and not every,
            ", with a shared control counted once",
        )
        if every and (shared := list(filter(_one_control, repeated))):
            log.doubts.append(
                Advice(
                    f"Equal control arms were added up in {_names(shared)}. If each is one "
                    "shared arm, give ",
                    option("repeats", "combine"),
                    ".",
                )
            )
        strata = [
            x for x in repeated if not _one_control(x) and _combine(x, True) != _combine(x, False)
        ]
        if strata and not every:
            log.doubts.append(
                Advice(
                    f"Equal arms were counted once in {_names(strata)}. If those rows are "
                    "separate strata, give ",
                    option("repeats", "sum"),
                    ".",
                )
            )
        log.add("combined", rows=f"the rows of {_names(repeated)} were added up{once}")
        if twice := list(filter(_may_be_twice, repeated)):
            log.doubts.append(
                f"Rows with equal totals were added up in {_names(twice)}. Check that their "
                "subjects differ."
            )
        return [_combine(group, every) for group in groups]
    if shared := list(filter(_one_control, repeated)):
        log.doubts.append(
            Advice(
                f"A control arm counts twice, since rows share it in {_names(shared)}. To add "
                "up the treated arms and count it once, give ",
                option("repeats", "combine"),
                ".",
                offer,
            )
        )
    if others := [group for group in repeated if group not in shared]:
        columns = _explaining(others, free)
        differ = ""
        if columns and topic_of(columns[0].name) == "year":
            differ = f' The rows differ in column "{columns[0].name}".'
        elif columns:
            differ = Advice(" The rows differ in ", _selections(sheet, entries, columns, reading))
        log.doubts.append(
            Advice(
                "A label repeats, and each row counts as a study. Check that no subject "
                f"counts twice in {_names(others)}. If the rows are strata of one study, give ",
                option("repeats", "sum"),
                "; if separate studies, ",
                option("repeats", "keep"),
                ".",
                offer,
                differ,
            )
        )
    return list(entries)
