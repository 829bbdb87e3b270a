"""Arms, each with its own events and size, paired into studies."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from glmm_pb.data.grid import text_of
from glmm_pb.data.log import Log
from glmm_pb.data.options import Reading
from glmm_pb.data.rows.derived import added
from glmm_pb.data.rows.totals import Entry
from glmm_pb.data.table.numbers import is_same
from glmm_pb.data.table.words import is_control
from glmm_pb.support.advice import choices, option
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import did_you_mean, only_if, some


@dataclass(frozen=True)
class Arm:
    """One arm of a study. `cell` holds its name."""

    cell: Any
    entry: Entry

    @property
    def name(self) -> str:
        """The arm's name."""
        return text_of(self.cell)


def _ask_for_control(
    studies: Sequence[Sequence[Arm]], lacking: Sequence[Sequence[Arm]], log: Log, cause: str
) -> InputError:
    counts = Counter(name for study in studies for name in dict.fromkeys(p.name for p in study))
    known = [name for name in counts if is_control(name)]
    names = sorted(
        {p.name: None for study in lacking for p in study if p.name}, key=lambda x: -counts[x]
    )
    # A name that faces a known control elsewhere is a treatment.
    treated = {p.name for study in studies if any(x.name in known for x in study) for p in study}
    offers = [[*known, name] if known else name for name in names if name not in treated]
    offers += [known[0] if len(known) == 1 else known] if known else []
    everywhere = [name for name in names if counts[name] == len(studies)]
    if len(counts) - len(known) > 2 and not everywhere:
        arms = some(f'"{name}" ({count})' for name, count in counts.most_common())
        return InputError(
            f"{log.name} {cause} It compares several treatments, each in this many "
            f"studies: {arms}. Choose two, with ",
            option("treated"),
            " and ",
            option("control"),
            ". The studies that have both are kept.",
        )
    offers = [x for x in offers if x in everywhere] or offers
    return InputError(
        f"{log.name} {cause} Name the control arm; a study that lacks it is left out:",
        choices("control", offers),
    )


def pair(studies: Sequence[Sequence[Arm]], reading: Reading, log: Log) -> list[Entry]:
    """Return a two-arm entry for each study. Several treated arms, or controls, are added up."""

    def controls(study: Sequence[Arm]) -> list[Arm]:
        if reading.control:
            return [p for p in study if any(is_same(p.cell, x) for x in reading.control)]
        return [p for p in study if is_control(p.name)]

    several = [study for study in studies if len(study) > 1]
    lacking = [study for study in several if len(controls(study)) in (0, len(study))]
    if absent := [
        x
        for x in (*reading.control, *reading.treated)
        if not any(is_same(p.cell, x) for s in studies for p in s)
    ]:
        near = did_you_mean(absent[0], (part.name for study in studies for part in study))
        cause = f"has no arm called {some(absent, quoted=True)}.{near}"
        raise _ask_for_control(studies, several, log, cause)
    if both := [x for x in reading.treated if any(is_same(x, y) for y in reading.control)]:
        raise InputError(f"{some(both, quoted=True)} is given as both treated and control.")
    if lacking and not reading.control and not (reading.treated and len(lacking) < len(several)):
        which = some(
            (study[0].entry.label or study[0].entry.row.place for study in lacking), quoted=True
        )
        raise _ask_for_control(
            studies,
            lacking,
            log,
            "gives the arms of each study, but their names do not say which is the control in "
            f"{which}.",
        )
    entries = []
    summed = []
    treated_names = []
    control_names = []
    for study in studies:
        control = controls(study)
        first = study[0].entry
        treated = [part for part in study if part not in control]
        if reading.treated:
            treated = [p for p in treated if any(is_same(p.cell, x) for x in reading.treated)]
        if not (control and treated):
            log.left_out.append(f"{first.name} has no {'treated' if control else 'control'} arm")
            continue
        study = [part for part in study if part in control or part in treated]
        first = study[0].entry
        row = replace(first.row, hidden=any(part.entry.row.hidden for part in study))
        values = added([x.entry.values for x in treated], "1")
        values |= added([x.entry.values for x in control], "0")
        entries.append(Entry(row, first.label, values, tuple(x.entry.row for x in study[1:])))
        treated_names += [part.name for part in treated]
        control_names += [part.name for part in control]
        summed += only_if(len(study) > 2, [first.label or first.row.place])
    names = {"treated": treated_names, "control": control_names}
    log.arms = {side: list(dict.fromkeys(own)) for side, own in names.items()}
    log.add("paired", **{side: some(own, quoted=True) for side, own in log.arms.items()})
    if summed:
        log.add("combined", rows=f"arms on the same side were added up in {some(summed)}")
    return entries
