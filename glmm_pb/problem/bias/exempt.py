"""Studies that would have been published whatever they found."""

import re
from collections.abc import Iterable

import numpy as np

from glmm_pb.data.kinds import KINDS
from glmm_pb.data.studies import Studies, sizes
from glmm_pb.problem.options import Options
from glmm_pb.support.advice import option
from glmm_pb.support.arrays import Mask
from glmm_pb.support.errors import InputError, warn
from glmm_pb.support.text import did_you_mean


def unknown_label(label: str, labels: Iterable[str]) -> InputError:
    """Return the error for an exempt study that is not there."""
    hint = did_you_mean(label, labels)
    return InputError(f'exempt names "{label}", but no study has that label.{hint}')


def named_by(studies: Studies, name: str) -> Mask:
    """Say which studies have this label or place, or else this label in any case or year."""
    labels = np.array(studies.labels, dtype=object)
    found = (labels == name) | (np.array(studies._places or "", dtype=object) == name)
    for pattern in ("", r" \d{4}"):
        loose = [bool(re.fullmatch(re.escape(name) + pattern, x, re.I)) for x in labels]
        found = found if found.any() else np.array(loose)
    return found


def exempt_of(studies: Studies, options: Options, quiet: bool) -> Mask:
    """Say which studies the options exempt from selection."""
    exempt = np.zeros(len(studies), dtype=bool)
    for label in options.exempt or ():
        found = named_by(studies, label)
        if not found.any():
            raise unknown_label(label, studies.labels)
        exempt |= found
    if options.exempt_from is None:
        return exempt
    if not KINDS[studies.kind].counts_subjects:
        raise InputError(
            option("exempt_from"),
            " counts subjects, and these data do not give them. Name the studies with ",
            option("exempt"),
            ".",
        )
    large = sizes(studies) >= options.exempt_from
    if not (large.any() or quiet):
        warn(
            f"exempt_from = {options.exempt_from:,.0f} exempts no study. The largest has "
            f"{sizes(studies).max():,.0f} subjects."
        )
    return exempt | large
