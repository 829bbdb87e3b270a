"""The measure in which a review pools an analysis of two arms."""

from collections.abc import Mapping

import numpy as np

from glmm_pb.data.table.words import key_of
from glmm_pb.studies.kinds import KINDS, MEASURES
from glmm_pb.support.arrays import Array

_SPELLINGS = {
    "OR": "or oddsratio petoor petooddsratio",
    "RR": "rr riskratio",
    "RD": "rd riskdifference",
    "MD": "md wmd meandifference",
    "SMD": "smd stdmeandifference standardisedmeandifference standardizedmeandifference",
}


def own_measure(stated: str, values: Mapping[str, Array], shown: Array) -> str:
    """Return the measure that the settings state, or that gives the shown results, or ""."""
    if named := [x for x, keys in _SPELLINGS.items() if key_of(stated) in keys.split()]:
        return named[0]
    misses = {}
    usable = np.all([x > 0 for role, x in values.items() if role[0] != "m"], axis=0) & (shown != 0)
    for measure, name in MEASURES.items():
        kind = KINDS[name]
        if values.keys() == set(kind.columns) and (usable := usable & (values["n1"] > 1)).any():
            with np.errstate(all="ignore"):
                own = kind.estimates({role: x[usable] for role, x in values.items()})[0]
            misses[measure] = np.mean(np.abs(kind.to_natural(own) / shown[usable] - 1))
    if not misses:
        return ""
    best, other = sorted(misses, key=misses.__getitem__)
    # Rounding of the shown results can hide a small gap.
    return best if misses[best] < min(0.1, misses[other] / 3) else ""
