"""The model of trials that are known, with their sizes, but withheld this outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from glmm_pb.data.studies import Studies, Withheld, scale_of, sizes
from glmm_pb.problem.bias.ensembles import BIAS_PRIORS, DEFAULT, Mixture
from glmm_pb.problem.bias.ways import NoBias, Probit, Step, TwoSided
from glmm_pb.problem.families import encode
from glmm_pb.problem.moderators import Moderators
from glmm_pb.problem.pose import Problem
from glmm_pb.support.arrays import Array, Mask

# An unreported trial's events are unknown, so it has a stand-in at each of these quantiles of risk.
QUANTILES = (1 / 6, 1 / 2, 5 / 6)
# Here no bias stands for withholding at random.
_ENSEMBLE = replace(
    DEFAULT, name="unreported", ways={NoBias(): 4, Probit(): 2, Step(): 1, TwoSided(): 1}
)


def with_registered(studies: Studies, totals: Sequence[float]) -> Studies:
    """Return the studies with a registry's trials as unreported, split as the others' arms are."""
    scale = scale_of(studies)
    share = float(np.median(studies[scale.sizes[0]] / sizes(studies)))
    trials = []
    for k, total in enumerate(totals, start=1):
        treated = share * total
        if scale.counts_subjects:
            treated = min(max(round(treated), 1), total - 1)
        trials.append(Withheld(f"Registered trial {k}", treated, total - treated, registered=True))
    return replace(studies, _withheld=(*studies._withheld, *trials))


def _stand_ins(studies: Studies) -> Studies:
    """Return the stand-ins, with those of one trial together."""
    scale = scale_of(studies)
    assert scale.stand_ins is not None
    known = {name: studies.unreported[name].to_numpy(float) for name in scale.sizes}
    each = [scale.stand_ins(known, studies, share) for share in QUANTILES]
    columns = [np.column_stack([x[name] for x in each]).ravel() for name in scale.columns]
    labels = [f"{x.label}, stand-in {k + 1}" for x in studies._withheld for k in range(len(each))]
    return Studies(studies.kind, tuple(labels), tuple(tuple(x.tolist()) for x in columns))


@dataclass(frozen=True, eq=False, kw_only=True)
class Withholding(Mixture):
    """A mixture whose problem has the reported trials, and then the others' stand-ins."""

    # The mixture of the headline answer, whose priors and sides it shares.
    base: Mixture

    @classmethod
    def of(cls, base: Mixture) -> Self:
        """Return the model for the unreported trials of this mixture's studies."""
        problem = base.problem
        extra = _stand_ins(problem.studies)
        design, outcomes = encode(extra, problem.family, problem.null, False)
        pairs = zip(problem.studies._values, extra._values, strict=True)
        labels = problem.studies.labels + extra.labels
        studies = Studies(extra.kind, labels, tuple(first + second for first, second in pairs))
        whole = Problem(
            studies,
            studies,
            replace(problem.options, model=problem.family.name, moderators=None),
            np.vstack([problem.design, design]),
            np.concatenate([problem.observed, outcomes]),
            Moderators(np.empty((len(studies), 0))),
        )
        return cls(whole, _ENSEMBLE, base.lower_side, base=base)

    @cached_property
    def reported(self) -> Mask:
        """Which rows are trials with a result."""
        return np.arange(len(self.problem.studies)) < len(self.base.problem.studies)

    @cached_property
    def counted(self) -> Mask:
        """Which rows are in the likelihood of the counts."""
        return np.pad(self.base.counted, (0, int(np.sum(~self.reported))))

    @cached_property
    def anyway(self) -> Array:
        """1 for an exempt trial, which says nothing of how others choose to report, and else 0."""
        exempt = self.problem.exempt
        return (exempt & ~exempt[self.counted].all()).astype(float)

    @cached_property
    def ways(self) -> dict[Any, float]:
        """The ways, with their prior probabilities."""
        return {way: x / sum(_ENSEMBLE.ways.values()) for way, x in _ENSEMBLE.ways.items()}

    @cached_property
    def priors(self) -> dict[str, Any]:
        """The priors of theta, tau and beta."""
        found = BIAS_PRIORS | self.base.priors
        return {name: found[name] for name in ("theta", "tau", "beta") if name in found}

    @property
    def counts(self) -> tuple[int, int]:
        """The numbers of trials that chose to report, and that did not."""
        return int(np.sum(self.reported & (self.anyway == 0))), len(
            self.base.problem.studies._withheld
        )
