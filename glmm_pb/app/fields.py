"""The page's controls. Each is an option of the public functions, with a label and its help."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from glmm_pb.data.kinds import MEANINGS
from glmm_pb.data.options import Reading
from glmm_pb.data.preview import Heading
from glmm_pb.data.studies import Studies, other_columns, scale_of
from glmm_pb.problem.extras import Extras
from glmm_pb.problem.options import Options
from glmm_pb.support.declared import NUMBER, SWITCH, Chosen, Control, Option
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

    def value_of(self, typed: Any) -> Any:
        """Return the option's value, given what the control sent."""
        if self.option.takes != NUMBER:
            return self.control.values.get(typed, typed)
        try:
            return float(typed)
        except ValueError:
            raise InputError(
                f'“{self.label}” is "{typed}", which is not a number. Write it as in 0.8 or 5000.'
            ) from None

    def title_of(self, value: Any) -> str:
        """Return how the control shows a value."""
        typed = next((key for key, x in self.control.values.items() if x is value), str(value))
        return self.control.titles.get(typed, typed)


def fields_of(*groups: type[Chosen]) -> dict[str, Field]:
    """Return the options that declare a control."""
    declared = (pair for group in groups for pair in group.declared().items())
    return {name: Field(name, x, x.control) for name, (x, _) in declared if x.control}


READING = fields_of(Reading)
CONTROLS = fields_of(Options, Extras)
# The columns of `screen` that a review's table shows.
REVIEW = {
    "analysis": "Analysis",
    "studies": "Studies",
    "measure": "Measure",
    "estimate": "As published",
    "adjusted": "Allowing for bias",
    "likeliest": "Likeliest",
    "verdict": "Cautious view",
}
# One cell can hold several numbers, as "3/40" does.
_SEVERAL = {
    "fraction": ["y1 n1", "y0 n0", "y n"],
    "ratio": ["ratio lower upper", "difference lower upper"],
    "limits": ["lower upper"],
}
_GROUPS = {
    "Names": "study arm",
    "Two arms": "y1 n1 y0 n0",
    "Two arms, in other forms": "f1 f0 t1 t0 percent1 percent0 fraction1 fraction0",
    "One group": "y n f t percent fraction",
    "An effect": "ratio difference estimate lower upper se variance o_minus_e",
}


def _groupings(studies: Studies) -> list[str]:
    columns = other_columns(studies)
    counts = {name: len(set(cells) - {None}) for name, cells in columns.items()}
    return [name for name, count in counts.items() if 1 < count <= len(studies) / 2]


def options(studies: Studies | None, chosen: Mapping[str, Any]) -> list[Field]:
    """Return the options that apply to these studies, or to a whole review.

    One that is set stays, even if it no longer applies, so that it can be unset.
    """
    kind = None if studies is None else scale_of(studies)
    # These two have places of their own.
    found = [
        field
        for name, field in CONTROLS.items()
        if name not in ("by", "exempt_from") and (field.control.suits(kind) or name in chosen)
    ]
    groupings = [] if studies is None else [*_groupings(studies), chosen.get("by")]
    if names := list(dict.fromkeys(filter(None, groupings))):
        by = CONTROLS["by"]
        found.append(replace(by, control=replace(by.control, titles=dict(named("None", names)))))
    return found


def named(default: str, names: Iterable[str]) -> list[tuple[str, str]]:
    """Return a menu's values and titles."""
    return [("", default), *((name, name) for name in names)]


def numbered(default: str, names: Mapping[str, str]) -> list[tuple[str, str]]:
    """Return the values and titles of a menu whose values are numbers."""
    return [("", default), *((number, f"{number} {name}") for number, name in names.items())]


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


def swapped(headings: list[Heading]) -> dict[str, str]:
    """Return the columns with the arms exchanged, or nothing if there are no two arms."""
    columns = {role: heading.handle for heading in headings for role in heading.roles}
    other = str.maketrans("10", "01")
    exchanged = {role.translate(other): handle for role, handle in columns.items()}
    return exchanged if {role[-1] for role in columns} >= {"1", "0"} else {}
