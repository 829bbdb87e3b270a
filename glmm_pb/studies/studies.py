"""The checked data of one meta-analysis."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmm_pb.studies.checks import is_count
from glmm_pb.studies.kinds import KINDS, MEANINGS
from glmm_pb.studies.kinds.estimates import ratio_kind
from glmm_pb.studies.kinds.kind import Kind
from glmm_pb.studies.notes import form_of, kind_of
from glmm_pb.support.arrays import Array
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import capped, count_of, printable, some

# A study's value in a column that was not analysed. None stands for a blank.
Cell = float | str | None


# What the arms are called if the sheet does not name them.
ARMS = ("treated", "control")
# How `left_out` ends the line of a trial that is among `unreported`.
NO_RESULT = "gave its size but no result"


class Ranked(str):
    """A category's name, with its place in the order that its file gives the categories."""

    rank: int


def ranked(name: str, rank: int) -> Ranked:
    """Return a category that knows its place."""
    cell = Ranked(name)
    cell.rank = rank
    return cell


class Withheld(NamedTuple):
    """A trial with no result, and its arms' subjects or time."""

    label: str
    treated: float
    control: float
    # Whether it came from a registry's list, and not from the sheet.
    registered: bool = False


@dataclass(frozen=True, repr=False)
class Studies:
    """The checked data of one meta-analysis. Get one from `read_studies` or `load_example`.

    Attributes
    ----------
    kind : str
        "odds_ratio", "rate_ratio", "proportion", "rate", "estimate" or "mean_difference". A
        Cochrane analysis may be a "standardised_mean_difference".
    labels : tuple of str
        One label for each study, as given. Labels may repeat.
    source : str
        Where the data came from.
    columns : tuple of (str, str)
        Each role, with the header that was read as it.
    left_out : tuple of str
        Each study that was not used, with the reason. That includes those of `unreported`.
    notes : tuple of str
        Anything else that the reader skipped or decided.
    arms : (str, str)
        The names of the treated arm and of the control, which are "treated" and "control" if the
        sheet gives none. Data of one group have no arms, and keep those names.
    """

    kind: str
    labels: tuple[str, ...]
    _values: tuple[tuple[float, ...], ...]
    source: str = "data"
    columns: tuple[tuple[str, str], ...] = ()
    left_out: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    # The name of the ratio whose logs the estimates are, if they came as ratios.
    _ratio: str = ""
    # The sheet's other columns, which can serve as moderators.
    _others: tuple[tuple[str, tuple[Cell, ...]], ...] = ()
    # Whether the events are good, where a review's graph labels show it.
    _desirable: bool | None = None
    # The outcome's name, if the file gives one, and a Cochrane analysis's own measure.
    _outcome: str = ""
    _measure: str = ""
    # Where each study stands in its sheet.
    _places: tuple[str, ...] = field(default=(), compare=False)
    _withheld: tuple[Withheld, ...] = ()
    # The labels of the trials that never measured the outcome, and of those left out on request.
    _unmeasured: tuple[str, ...] = ()
    _excluded: tuple[str, ...] = ()
    # The number of trials that a Cochrane review includes, whichever outcomes they have.
    _included: int = 0
    # The label column's own cells. A label may have had a year added, or be one that we made up.
    _label_cells: tuple[Cell, ...] = field(default=(), compare=False)
    arms: tuple[str, str] = ARMS

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, column: str) -> Array:
        names = KINDS[self.kind].columns
        if column not in names:
            raise KeyError(f"These studies have no column {column!r}, only {', '.join(names)}.")
        return np.array(self._values[names.index(column)], dtype=float)

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame of the studies, which `read_studies` takes back."""
        values = {
            name: self[name].astype(np.int64) if is_count(name) else self[name]
            for name in KINDS[self.kind].columns
        }
        return pd.DataFrame({"study": list(self.labels), **values})

    @property
    def unreported(self) -> pd.DataFrame:
        """A new DataFrame of the trials that have sizes but no result."""
        kind = KINDS[self.kind]
        names = ["study", *kind.sizes] if kind.two_arms else ["study"]
        table = pd.DataFrame(
            [(x.label, x.treated, x.control) for x in self._withheld], columns=names
        )
        return table.astype(dict.fromkeys(filter(is_count, names), np.int64))

    def __repr__(self) -> str:
        table = self.table.assign(study=[printable(label) for label in self.labels])
        return "\n".join(
            [*map(printable, describe(self)), table.to_string(index=False, max_rows=40)]
        )

    def _repr_html_(self) -> str:
        lines = "<br>".join(map(escape, describe(self)))
        table = self.table.to_html(index=False, max_rows=40)
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{lines}</p>{table}</div>'


def scale_of(studies: Studies) -> Kind:
    """Return what θ measures."""
    return ratio_kind(studies._ratio) if studies._ratio else KINDS[studies.kind]


def other_columns(studies: Studies) -> dict[str, tuple[Cell, ...]]:
    """Return the columns that were read but not analysed, by their headers."""
    return dict(studies._others)


def subset(studies: Studies, rows: Sequence[int]) -> Studies:
    """Return the studies at these places."""
    return replace(
        studies,
        labels=tuple(studies.labels[k] for k in rows),
        _values=tuple(tuple(column[k] for k in rows) for column in studies._values),
        _places=tuple(studies._places[k] for k in rows if studies._places),
        _label_cells=tuple(studies._label_cells[k] for k in rows if studies._label_cells),
        _others=tuple((name, tuple(cells[k] for k in rows)) for name, cells in studies._others),
    )


def as_sheet(studies: Studies, others: Iterable[str] = ()) -> pd.DataFrame:
    """Return a table that reads back as these studies, with ratios as ratios and these columns."""
    table = studies.table
    if studies._ratio:
        table["estimate"] = np.exp(table["estimate"])
        table.columns = ["study", studies._ratio, "se of log"]
    table = table.assign(**{name: other_columns(studies)[name] for name in others})
    if not (listed := [not trial.registered for trial in studies._withheld]):
        return table
    results = [x for x in KINDS[studies.kind].columns if x not in studies.unreported]
    silent = studies.unreported[listed].assign(**dict.fromkeys(results, "NR"))
    return pd.concat([table.astype(object), silent], ignore_index=True)


def events(studies: Studies) -> Array:
    """Return each study's events in all arms. The studies must hold counts."""
    return np.sum([studies[name] for name in KINDS[studies.kind].columns[::2]], axis=0)


def sizes(studies: Studies) -> Array:
    """Return each study's subjects, or time, in all arms. The studies must have sizes."""
    return np.sum([studies[name] for name in KINDS[studies.kind].sizes], axis=0)


def withheld_share(studies: Studies) -> float:
    """Return the share of all subjects, or time, that is in trials with no result."""
    silent = sum(trial.treated + trial.control for trial in studies._withheld)
    return silent / (silent + float(sizes(studies).sum()))


def withheld_text(studies: Studies) -> str:
    """Return, for instance, "4 of 9 trials, with 67% of the patients"."""
    count = len(studies._withheld)
    whole = "patients" if scale_of(studies).counts_subjects else "follow-up time"
    share = min(max(withheld_share(studies), 0.01), 0.99)
    return f"{count:,} of {count + len(studies):,} trials, with {share:.0%} of the {whole}"


def dropped(studies: Studies) -> list[str]:
    """Return why each study was left out, but for the trials that gave no result."""
    return [reason for reason in studies.left_out if not reason.endswith(NO_RESULT)]


def require_same(several: Iterable[Studies]) -> None:
    """Refuse sets of studies that differ in more than their order and labels."""
    if len({(s.kind, *sorted(zip(*s._values, strict=True))) for s in several}) > 1:
        raise InputError("These come from different studies. Show them separately.")


def unique_labels(studies: Studies) -> list[str]:
    """Return the labels with a number after each repeat, since coordinates must differ."""
    taken = set(studies.labels)
    seen = Counter[str]()
    labels = []
    for label in studies.labels:
        seen[label] += 1
        if seen[label] > 1:
            while f"{label} ({seen[label]})" in taken:
                seen[label] += 1
            label = f"{label} ({seen[label]})"
            taken.add(label)
        labels.append(label)
    return labels


def notes_of(studies: Studies) -> list[str]:
    """Return the reader's notes that still apply."""
    return [
        x
        for x in studies.notes
        if not (studies.kind == "risk_ratio" and kind_of(x) == "other_measure")
    ]


def decisions(studies: Studies) -> list[str]:
    """Return the notes that say which rows were selected, paired or combined."""
    return [x for x in studies.notes if form_of(x).decision]


def describe(studies: Studies) -> list[str]:
    """Return lines that say what was read as what, and what was left out."""
    counts = [f"{count_of(len(studies), 'study')} used"]
    if scale_of(studies).has_counts:
        counts.append(f"{np.sum(events(studies) == 0)} with no events")
    left = len(dropped(studies)) + len(studies._excluded) + len(studies._unmeasured)
    counts.append(f"{left} left out")
    lines = [f"Data: {studies.source}. {', '.join(counts)}."]
    if studies.arms != ARMS:
        lines[0] += f" The treated arm is {studies.arms[0]}, and the control is {studies.arms[1]}."
    if studies.columns:
        pairs = (f'{MEANINGS[role]} = "{header}"' for role, header in studies.columns)
        lines.append(f"Columns: {', '.join(pairs)}.")
    if studies._withheld:
        labels = some(trial.label for trial in studies._withheld)
        lines.append(f"No result was reported by {withheld_text(studies)}: {labels}.")
    return [
        *lines,
        *(f"Left out: {reason}." for reason in capped(dropped(studies))),
        *notes_of(studies),
    ]
