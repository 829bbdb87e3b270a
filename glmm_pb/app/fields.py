"""The page's controls. Each is an option of the public functions, with a label and its help."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from glmm_pb.data.kinds import KINDS, MEANINGS, MEASURES
from glmm_pb.data.preview import Heading
from glmm_pb.data.studies import Studies, other_columns


@dataclass(frozen=True)
class Field:
    """A menu if it has `choices`, whose first is the default; a tick box; or else typed text."""

    name: str
    label: str
    help: str
    choices: Mapping[str, str] = field(default_factory=dict)
    tick: bool = False


READING = (
    Field(
        "repeats",
        "Rows with the same label",
        "Combining counts a shared control arm once. Adding up suits the strata of a study.",
        {"": "Ask me", "keep": "Keep apart", "combine": "Combine", "sum": "Add up"},
    ),
    Field("treated", "Treated arm", "Its name, where a column names the arms."),
    Field("control", "Control arm", "Its name, where a column names the arms."),
    Field("missing", "Code for a missing value", "Such as -99."),
    Field(
        "decimal",
        "Decimal mark",
        "Needed only if the numbers do not show it.",
        {"": "Work it out", ".": "Point", ",": "Comma"},
    ),
    Field("encoding", "Text encoding", "If labels look garbled. Such as cp1252."),
    Field("round_counts", "Round the counts", "For imputed or adjusted counts.", tick=True),
)
# The columns of `screen` that a review's table shows.
REVIEW = {
    "analysis": "Analysis",
    "studies": "Studies",
    "measure": "Measure",
    "estimate": "As published",
    "adjusted": "Allowing for missing studies",
    "verdict": "Cautious view",
}
EXEMPT_FROM = Field("exempt_from", "Or every study of at least", "Subjects in all, such as 5000.")

_MEASURE = Field(
    "measure",
    "Measure",
    "Use the one that your review reports.",
    {"": "Odds ratio", "RR": "Risk ratio"},
)
_DIRECTION = Field(
    "direction",
    "Which results get published",
    "By default, the side that would exaggerate the finding.",
    {
        "": "Those like the finding",
        "negative": "Lower estimates",
        "positive": "Higher estimates",
        "either": "Either side",
    },
)
_THRESHOLD = Field(
    "threshold", "Threshold", "The least effect that matters, such as a ratio of 0.8. Optional."
)
_DESIRABLE = Field(
    "desirable", "Events are good", "As recoveries are. It labels the forest plot.", tick=True
)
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
    if studies is None:
        return [_MEASURE, _DIRECTION, _THRESHOLD]
    tables = studies.kind in MEASURES.values() or "measure" in chosen
    found = [_MEASURE] * tables + [_DIRECTION, _THRESHOLD]
    if names := list(dict.fromkeys(filter(None, [*_groupings(studies), chosen.get("by")]))):
        advice = "A column whose groups of studies to compare."
        found.append(Field("by", "Subgroups", advice, dict(named("None", names))))
    return found + [_DESIRABLE] * (KINDS[studies.kind].two_arms or "desirable" in chosen)


def named(default: str, names: Iterable[str]) -> list[tuple[str, str]]:
    """Return a menu's values and titles."""
    return [("", default), *((name, name) for name in names)]


def numbered(default: str, names: Mapping[str, str]) -> list[tuple[str, str]]:
    """Return the values and titles of a menu whose values are numbers."""
    return [("", default), *((number, f"{number} {name}") for number, name in names.items())]


def roles(heading: Heading) -> dict[str, dict[str, str]]:
    """Return the menu of a column's roles, in groups. A choice of several is joined by spaces."""
    groups = {name: members.split() for name, members in _GROUPS.items()}
    own = [" ".join(heading.roles)] * (len(heading.roles) > 1)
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
