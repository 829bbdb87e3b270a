"""Everything that a tab has chosen, for each outcome, and what each click does to it."""

import base64
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, Self

from glmm_pb.app.fields import as_typed
from glmm_pb.app.request import Request, Upload
from glmm_pb.app.typed import Typed
from glmm_pb.data.examples import example_file
from glmm_pb.data.options import Reading
from glmm_pb.data.preview import Preview
from glmm_pb.data.table.layout import MIXED, NAMING
from glmm_pb.studies.checks import refuse_if_large
from glmm_pb.studies.kinds import KINDS
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import only_if

Choices = Mapping[str, Any]
# These belong to the file, wherever they are set.
_OF_THE_FILE = ("sheet", "encoding", "decimal", "missing", "header")
# Set on the list of outcomes, these hold for each that has no setting of its own.
_INHERITED = (
    *_OF_THE_FILE,
    "measure",
    "threshold",
    "direction",
    "exempt_from",
    "repeats",
    "round_counts",
    "columns",
    "treated",
    "control",
)
# These hold for every outcome that has the same columns.
_OF_THE_COLUMNS = ("columns", "treated", "control")
_UNSET: tuple[Any, ...] = ("", None, [], {})


@dataclass(frozen=True)
class Work:
    """A file, and the choices for each of its outcomes. Those under "" are the whole file's."""

    upload: Upload
    choices: Mapping[str, Choices] = field(default_factory=dict)
    # The outcome that is open, and whether the list was asked for though the file reads whole.
    part: str = ""
    listing: bool = False
    # The column whose every value is an outcome, in a file that has none of its own.
    each: str = ""
    # The label of each row that was unticked by its place, if no other row has that label.
    labels: Mapping[str, str] = field(default_factory=dict)
    # Whether its choices were made on an earlier file.
    is_moved: bool = False

    @classmethod
    def of_table(cls, table: Typed, before: "Work | None") -> Self:
        """Return the work on a plain table, which keeps the settings of the analysis."""
        options = before.request().options if before else {}
        upload = Upload("table.csv", table.as_csv(), table=table)
        return cls(upload, {"": {**options, **table.reading}})

    def moved_to(self, upload: Upload) -> Self:
        """Return the work on a mended file. Its rows may have moved, so labels replace places."""

        def by_label(name: str, chosen: Any) -> Any:
            ticked = name in ("exclude", "unmeasured")
            return [self.labels.get(x, x) for x in chosen] if ticked else chosen

        choices = {
            part: {name: by_label(name, x) for name, x in own.items()}
            for part, own in self.choices.items()
        }
        return replace(self, upload=upload, choices=choices, labels={}, is_moved=True)

    def request(self, part: str | None = None) -> Request:
        """Return what is asked of an outcome, by default the open one."""
        part = self.part if part is None else part
        shared = {k: x for k, x in self.choices.get("", {}).items() if k in _INHERITED or self.each}
        chosen = {
            k: x for k, x in {**shared, **self.choices.get(part, {})}.items() if x not in _UNSET
        }
        if part and self.each:
            chosen["where"] = {**chosen.get("where", {}), self.each: part}
        elif part:
            chosen["analysis"] = part
        reading = {name: chosen.pop(name) for name in Reading.declared() if name in chosen}
        return Request(
            self.upload,
            reading,
            chosen,
            "threshold" in chosen and bool(part) and "threshold" not in self.choices.get(part, {}),
        )

    def given(self, name: str, value: Any, kin: Sequence[str] = ()) -> Self:
        """Return the work with one choice made. `kin` are the outcomes with the same columns."""
        parts = (
            [""]
            if name in _OF_THE_FILE
            else [self.part, *only_if(name in _OF_THE_COLUMNS, list(kin))]
        )
        changed = {x: {**self.choices.get(x, {}), name: as_typed(name, value)} for x in parts}
        return replace(self, choices={**self.choices, **changed})

    def ticked(self, name: str, item: str, wanted: bool) -> Self:
        """Return the work with an item put in one of the open outcome's lists, or taken out."""
        request = self.request()
        others = [x for x in {**request.reading, **request.options}.get(name, ()) if x != item]
        return self.given(name, others + only_if(wanted, [item]))


@dataclass(frozen=True)
class Click:
    """What a control sent, and the sheet that it was part of."""

    name: str
    value: Any
    sheet: Preview = field(default_factory=Preview)

    @property
    def kin(self) -> Sequence[str]:
        """The outcomes that share the open one's columns."""
        return self.sheet.same_columns


def _dropped(click: Click) -> Upload:
    try:
        refuse_if_large(click.value["size"], click.name)
    except InputError as error:
        return Upload(click.name, b"", refusal=str(error))
    return Upload(click.name, base64.b64decode(click.value["content"]))


def _pasted(click: Click) -> Upload:
    name = "pasted.tsv" if "\t" in click.value else "pasted.csv"
    return Upload(name, click.value.encode(errors="replace"))


def _example(click: Click) -> Upload:
    return Upload(f"{click.value}.csv", example_file(click.value).read_bytes(), example=click.value)


def _set(work: Work, click: Click) -> Work:
    # Another table has other rows and columns, to which no choice applies.
    work = Work(work.upload) if click.name == "sheet" else work
    return work.given(click.name, click.value, click.kin)


def _role(work: Work, click: Click) -> Work:
    """Give a column its role, and take theirs from columns of another kind of data."""
    new = set(click.name.split()) - set(NAMING)
    kinds = [
        {x for slot in slots for x in slot} for kind in KINDS.values() for _, slots in kind.layouts
    ]
    fitting = [roles for roles in (*kinds, MIXED) if new <= roles]
    kept = max(fitting, key=lambda roles: len(roles & click.value.keys()), default=new)
    columns = {role: k for role, k in click.value.items() if role in kept or role in NAMING}
    return work.given("columns", columns, click.kin)


def _swap(work: Work, click: Click) -> Work:
    for name, value in click.value.items():
        work = work.given(name, value, click.kin)
    return work


def _open(work: Work, click: Click) -> Work:
    return replace(work, part=click.value or "", listing=work.listing and bool(click.value))


def _list(work: Work, click: Click) -> Work:
    return replace(work, part="", listing=True)


def _where(work: Work, click: Click) -> Work:
    if click.name == work.each:
        return replace(work, part=click.value, each=only_if(click.value, work.each))
    where = {**work.request().reading.get("where", {}), click.name: click.value}
    return work.given("where", {k: x for k, x in where.items() if x and k != work.each})


def _each(work: Work, click: Click) -> Work:
    plain = _where(replace(work, part="", each=""), Click(click.name, ""))
    return replace(plain, each=click.name)


def _untick(work: Work, click: Click, name: str) -> Work:
    lines = [line for line in click.sheet.lines if line.number in click.sheet.rows]
    labels = [line.label for line in lines]
    known = {
        x.place: x.label for x in lines if x.place == click.name and labels.count(x.label) == 1
    }
    return replace(work.ticked(name, click.name, not click.value), labels={**work.labels, **known})


def _use(work: Work, click: Click) -> Work:
    return _untick(work, click, "exclude")


def _row(work: Work, click: Click) -> Work:
    """Take a row for a study, though it was not found to be one."""
    chosen = click.sheet.rows
    with suppress(InputError):  # The sheet is already showing that error.
        chosen = Reading(rows=work.request().reading.get("rows")).rows or chosen
    numbers = sorted({*chosen} ^ {int(click.name)})
    runs = [[x for _, x in run] for _, run in groupby(enumerate(numbers), lambda x: x[1] - x[0])]
    return work.given("rows", ", ".join(f"{x[0]}-{x[-1]}" if x[1:] else str(x[0]) for x in runs))


def _exclude(work: Work, click: Click) -> Work:
    for label in click.value:
        work = work.ticked("exclude", label, True)
    return work


def _measured(work: Work, click: Click) -> Work:
    return _untick(work, click, "unmeasured")


def _exempt(work: Work, click: Click) -> Work:
    return work.ticked("exempt", click.name, click.value)


def _reset(work: Work, click: Click) -> Work:
    for name in (*_OF_THE_FILE, *_OF_THE_COLUMNS):
        work = work.given(name, "", click.kin)
    kept = {part: own for part, own in work.choices.items() if part != work.part}
    return replace(work, choices=kept, each=only_if(work.part, work.each))


SOURCES: dict[str, Callable[[Click], Upload]] = {
    "file": _dropped,
    "paste": _pasted,
    "example": _example,
}
EDITS: dict[str, Callable[[Work, Click], Work]] = {
    edit.__name__.lstrip("_"): edit
    for edit in (
        _set,
        _role,
        _swap,
        _open,
        _list,
        _where,
        _each,
        _use,
        _row,
        _exclude,
        _measured,
        _exempt,
        _reset,
    )
}
