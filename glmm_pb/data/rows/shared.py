"""One control arm that stands on several rows under different labels, told by its numbers."""

import math
from collections.abc import Sequence

from glmm_pb.data.log import Log
from glmm_pb.data.rows.totals import Entry
from glmm_pb.data.table.words import words_of
from glmm_pb.support.advice import Advice, choices, option
from glmm_pb.support.text import some

# Equal control arms are reported if chance would give fewer than this many in such a sheet.
_RARE = 0.01
# Planners favour round sizes, so those are about this many times as common as their neighbours.
_ROUNDNESS = ((50, 30.0), (10, 8.0), (5, 3.0))
GENERIC = {"study", "trial", "the", "van", "de", "nct"}


def _chance(events: float, size: float) -> float:
    """Return about the chance that another trial's control arm has just these numbers."""
    roundness = next((factor for step, factor in _ROUNDNESS if size % step == 0), 1.0)
    same_size = min(roundness / min(1.5 * size, 600.0 if roundness == 1 else 150.0), 1.0)
    variance = events * (1 - events / size) if events <= size else events
    return same_size / (1.5 + 3 * math.sqrt(variance))


def _is_shared(entries: Sequence[Entry], rows: Sequence[int], size: str, labelled: bool) -> bool:
    group = [entries[k] for k in rows]
    values = group[0].values
    starts = {tuple(words_of(entry.label.partition(" ")[0])[:1]) for entry in group}
    namesakes = len(starts) == 1 and any(
        len(x) > 2 and x.isalpha() and x not in GENERIC for x in starts.pop()
    )
    chance = _chance(values["y0"], values[size]) ** (len(group) - 1)
    if labelled and namesakes:
        return chance < 0.05
    planned = values[size] % 10 == 0 and all(x.values[size[0] + "1"] == values[size] for x in group)
    if planned or (not labelled and all(x.values == values for x in group)):
        return False
    # Rows of one study usually stand together, and there are far fewer such pairs than others.
    together = rows[-1] - rows[0] == len(rows) - 1
    return chance * (len(entries) if together else math.comb(len(entries), len(group))) < _RARE


def doubt_shared_controls(entries: Sequence[Entry], labelled: bool, log: Log) -> None:
    """Warn of studies whose control arms are too alike for chance."""
    counted = entries[0].values if entries and "y0" in entries[0].values else ()
    size = next((role for role in ("n0", "t0") if role in counted), None)
    groups: dict[tuple[float, float], list[int]] = {}
    for k, entry in enumerate(entries if size else ()):
        groups.setdefault((entry.values["y0"], entry.values[size or ""]), []).append(k)
    shared = [
        [entries[k].label for k in rows]
        for rows in groups.values()
        if 1 < len(rows) <= 12 and _is_shared(entries, rows, size or "", labelled)
    ]
    if shared:
        names = some((" = ".join(labels) for labels in shared), between="; ")
        rest = [label for labels in shared for label in labels[1:]]
        log.doubts.append(
            Advice(
                "A control arm may count twice, since these studies have the same one: "
                f"{names}. If they share it, give them one label and ",
                option("repeats", "combine"),
                "; if not, ",
                option("repeats", "keep"),
                ". To use only the first of each:",
                choices("exclude", [rest]),
            )
        )
