"""The page's controls. Each is an option of the public functions, with a label and its help."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from glmm_pb.data.options import Reading
from glmm_pb.data.preview import Heading, ShownRow
from glmm_pb.data.table.numbers import readings
from glmm_pb.problem.extras import Extras
from glmm_pb.problem.options import Options
from glmm_pb.studies.kinds import MEANINGS, MEASURES, measures_of
from glmm_pb.studies.studies import Studies, other_columns, scale_of
from glmm_pb.support.declared import NUMBER, SWITCH, TEXTS, Chosen, Control, Option
from glmm_pb.support.errors import InputError


@dataclass(frozen=True)
class Field:
    """An option that has a control: a menu, a tick box, or else typed text."""

    name: str
    option: Option
    control: Control

    @property
    def label(self) -> str:
        """The control's name."""
        return self.control.label

    @property
    def tick(self) -> bool:
        """Whether it is a tick box."""
        return self.option.takes == SWITCH

    def title_of(self, value: Any) -> str:
        """Return how the control shows a value."""
        typed = str(as_typed(self.name, value))
        return self.control.titles.get(typed, typed)


def fields_of(*groups: type[Chosen]) -> dict[str, Field]:
    """Return the options that declare a control."""
    declared = (pair for group in groups for pair in group.declared().items())
    return {name: Field(name, x, x.control) for name, (x, _) in declared if x.control}


READING = fields_of(Reading)
CONTROLS = fields_of(Options, Extras)
_FIELDS = READING | CONTROLS
# The columns of a review's list.
_REVIEW = {
    "finding": "Finding",
    "studies": "Studies",
    "estimate": "As published",
    "adjusted": "Adjusted for bias",
    "with_unreported": "Adjusted for unreported results",
    "verdict": "In the sensitivity analysis, the interval",
}


class Fate(NamedTuple):
    """How the grid shows a row: its tick, what a click on that is, and a word beside it."""

    ticked: bool
    kind: str
    words: str = ""


FATES = {
    "": Fate(True, "use"),
    "used": Fate(True, "use"),
    "excluded": Fate(False, "use"),
    "withheld": Fate(True, "measured", "no result"),
    "unmeasured": Fate(False, "measured", "never measured"),
    "elsewhere": Fate(False, "row"),
    "the header": Fate(False, "row", "header"),
    **{x: Fate(False, "row", x) for x in ("a total", "a note", "a heading")},
    **{x: Fate(False, "", x) for x in ("left out", "not chosen")},
}
# One cell can hold several numbers, as "3/40" does.
_SEVERAL = {
    "fraction": ["y1 n1", "y0 n0", "y n"],
    "ratio": ["ratio lower upper", "difference lower upper"],
    "limits": ["lower upper"],
    "spread": ["mean1 sd1", "mean0 sd0", "mean sd"],
}
_GROUPS = {
    "Names": "study arm",
    "Two arms": "y1 n1 y0 n0",
    "Two arms, in other forms": "f1 f0 t1 t0 percent1 percent0 fraction1 fraction0",
    "Means": "mean1 sd1 se1 mean0 sd0 se0 mean sd",
    "One group": "y n f t percent fraction",
    "An effect": "ratio difference estimate lower upper se variance o_minus_e",
}


def as_typed(name: str, value: Any) -> Any:
    """Return a value as its control would send it."""
    if name not in _FIELDS:
        return value
    field = _FIELDS[name]
    default = "" if field.tick and not value else value
    return next((key for key, x in field.control.values.items() if x is value), default)


def value_of(name: str, typed: Any) -> Any:
    """Return an option's value, given what its control sent."""
    if name not in _FIELDS or not isinstance(typed, str):
        return typed
    field = _FIELDS[name]
    if field.option.takes == TEXTS:
        return [code.strip() for code in re.split("[,;]", typed) if code.strip()]
    if field.option.takes != NUMBER:
        return field.control.values.get(typed, typed.strip())
    if not (numbers := readings(typed)):
        raise InputError(
            f'“{field.label}” is "{typed}", which is not a number. Write it as in 0.8 or 5000.'
        )
    return numbers.get(".", numbers.get(","))


def handle(line: ShownRow, reading: Mapping[str, Any]) -> str:
    """Return what names a row in a click: its place, unless advice left it out by its label."""
    if FATES[line.fate.partition(":")[0]].kind == "row":
        return str(line.number)
    out = reading.get({"excluded": "exclude"}.get(line.fate, line.fate), ())
    return line.place if line.place in out else next(filter(line.label.startswith, out), line.place)


def is_fixed(line: ShownRow, reading: Mapping[str, Any]) -> bool:
    """Say whether the sheet itself leaves a row out, so that no tick can bring it back."""
    marked = line.fate == "unmeasured" and handle(line, reading) not in reading.get(
        "unmeasured", ()
    )
    return marked or not line.number or not FATES[line.fate.partition(":")[0]].kind


def trials(studies: Studies | None) -> list[tuple[str, str]]:
    """Return what names each study in an option, and its label. Namesakes go by their places."""
    if studies is None:
        return []
    counts = Counter(studies.labels)
    pairs = zip(studies._places, studies.labels, strict=True)
    return [(label if counts[label] == 1 else place, label) for place, label in pairs]


def review_heads(rows: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    """Return the list's columns, without those of unreported results if there are none."""
    silent = any(row.get("unreported") for row in rows)
    return {name: title for name, title in _REVIEW.items() if silent or "unreported" not in name}


def _groupings(studies: Studies) -> list[str]:
    columns = other_columns(studies)
    counts = {name: len(set(cells) - {None}) for name, cells in columns.items()}
    return [name for name, count in counts.items() if 1 < count <= len(studies) / 2]


def _clusterings(studies: Studies) -> list[str]:
    """Return the headers of the columns that are whole, and in which some value repeats."""
    columns = {dict(studies.columns).get("study", ""): studies._label_cells}
    return [
        name
        for name, cells in (columns | other_columns(studies)).items()
        if None not in cells and 1 < len(set(cells)) < len(cells)
    ]


def _measures(field: Field, studies: Studies) -> Field:
    """Return the menu of the measures that suit these studies, their own first."""
    names = sorted(measures_of(studies.kind), key=lambda name: MEASURES[name] != studies.kind)
    titles = {name: field.control.titles[name] for name in names}
    return replace(field, control=replace(field.control, titles=titles))


def options(studies: Studies | None, chosen: Mapping[str, Any]) -> list[Field]:
    """Return the options that apply to these studies, or to a whole review.

    One that is set stays, even if it no longer applies, so that it can be unset.
    """
    kind = None if studies is None else scale_of(studies)
    # These have places of their own.
    found = [
        field
        for name, field in CONTROLS.items()
        if name not in ("by", "cluster", "exempt_from")
        and (field.control.suits(kind) or name in chosen)
    ]
    if studies is not None:
        found = [_measures(x, studies) if x.name == "measure" else x for x in found]
    for name, columns_of in (("cluster", _clusterings), ("by", _groupings)):
        offered = [] if studies is None else columns_of(studies)
        if names := list(dict.fromkeys(filter(None, [*offered, chosen.get(name)]))):
            field = CONTROLS[name]
            titles = dict(named("None", names))
            found.append(replace(field, control=replace(field.control, titles=titles)))
    return found


def named(default: str, names: Iterable[str]) -> list[tuple[str, str]]:
    """Return a menu's values and titles."""
    return [("", default), *((name, name) for name in names)]


def roles(heading: Heading) -> dict[str, dict[str, str]]:
    """Return the menu of a column's roles, in groups. A choice of several is joined by spaces."""
    groups = {name: members.split() for name, members in _GROUPS.items()}
    listed = {"", *(role for members in groups.values() for role in members)}
    if others := [role for role in MEANINGS if role not in listed]:
        groups["Other"] = others
    own = [" ".join(heading.roles)] if heading.roles[1:] else []
    if several := list(dict.fromkeys([*own, *_SEVERAL.get(heading.form, ())])):
        groups = {"Several in one cell": several, **groups}
    return {
        name: {x: ", ".join(MEANINGS[role] for role in x.split()) for x in members}
        for name, members in groups.items()
    }
