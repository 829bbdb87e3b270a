"""Trials whose rows give their sizes but no result."""

import math
from collections.abc import Callable, Sequence

from glmm_pb.data.grid import Row
from glmm_pb.data.log import Log
from glmm_pb.data.rows.repeats import by_study
from glmm_pb.data.rows.totals import Entry
from glmm_pb.studies.kinds.kind import Kind
from glmm_pb.studies.studies import NO_RESULT, Withheld
from glmm_pb.support.advice import Advice, option
from glmm_pb.support.text import count_of, some


def split_withheld(
    entries: Sequence[Entry], kind: Kind, name: Callable[[Row], str], year: int | None, log: Log
) -> tuple[list[Entry], tuple[Withheld, ...]]:
    """Return the other entries, and the trials that gave no result in either arm."""

    def is_silent(entry: Entry) -> bool:
        sized = all(entry.values[role] > 0 for role in kind.sizes)
        results = (x for role, x in entry.values.items() if role not in kind.sizes)
        # Where the studies have labels, a row with none is more likely a sum than a trial.
        return (
            sized
            and all(map(math.isnan, results))
            and (bool(entry.label) or not any(x.label for x in entries))
        )

    if kind.stand_ins is None:
        return list(entries), ()
    # A trial that reported on another of its rows withheld only a part.
    silent = [x for x in by_study(entries, year) if all(map(is_silent, x))]
    trials = []
    for first, *rest in silent:
        treated, control = (sum(x.values[role] for x in (first, *rest)) for role in kind.sizes)
        # Rows with equal control arms share one.
        controls = {x.values[kind.sizes[1]] for x in (first, *rest)}
        control = controls.pop() if len(controls) == 1 else control
        trials.append(Withheld(name(first.row), treated, control))
        for entry in (first, *rest):
            log.mark(entry.rows, "withheld")
            log.withheld.append(f"{entry.name} {NO_RESULT}")
    if trials:
        log.warnings.append(
            Advice(
                f"{count_of(len(trials), 'trial')} gave sizes but no result, and "
                f"so may have withheld it: {some(x.label for x in trials)}. If one never "
                "measured this outcome, say so with ",
                option("unmeasured"),
                ".",
            )
        )
    return [x for x in entries if log.fates.get(x.row.place) != "withheld"], tuple(trials)
