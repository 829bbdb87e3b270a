"""Standard errors that stand where standard deviations belong."""

from collections.abc import Sequence

import numpy as np

from glmm_pb.studies.kinds.kind import Values
from glmm_pb.support.text import some

# An SD this far below the others' is suspect, if times root n it would be among them.
_SMALL = 2.5
_REMEDY = "If so, multiply each by the root of its arm's size."


def doubts_about_sds(labels: Sequence[str], s: Values) -> list[str]:
    """Return a doubt if some studies' SDs, or all, look like standard errors."""
    log_sd = np.log([s["sd1"], s["sd0"]])
    root = 0.5 * np.log([s["n1"], s["n0"]])
    level = np.log(np.abs(s["mean1"]) + np.abs(s["mean0"]) + 1e-300)
    # An SD does not depend on the size, where an error falls as its root.
    spread = np.std(log_sd)
    if len(labels) > 3 and np.std(root) > 0.15 and np.std(log_sd + root) < 0.6 * spread:
        return [
            "The SDs shrink as the root of the studies' sizes, as standard errors do. If they are "
            "standard errors, say so in their header."
        ]
    # On a scale in smaller units the means are smaller too.
    short = np.quantile(log_sd, 0.6) - log_sd - np.maximum(np.median(level) - level, 0.0)
    fits = (short > np.log(_SMALL)) & (np.abs(short - root) < 0.4 * root)
    # One SD can stand out only if the rest agree.
    fits &= np.median(np.abs(log_sd - np.median(log_sd))) < 0.25
    if not (suspect := [x for x, odd in zip(labels, fits.any(axis=0), strict=True) if odd]):
        return []
    return [f"The SD of {some(suspect)} is so small that it may be a standard error. {_REMEDY}"]
