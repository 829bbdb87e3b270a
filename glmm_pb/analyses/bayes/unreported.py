"""What `Answer.unreported` holds."""

from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from glmm_pb.analyses.shown import Shown
from glmm_pb.data.studies import withheld_share
from glmm_pb.inference.workflow.store import require_whole
from glmm_pb.problem.bias.withholding import Withholding
from glmm_pb.problem.records import Averaged
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.answer import unreported_summary


@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class Unreported(Shown):
    """The estimate that allows for known trials which gave no result, if nothing else is missing.

    Attributes
    ----------
    theta, lower, upper : float
        The posterior median of the mean effect, and its equal-tailed credible interval.
    effect, effect_lower, effect_upper : float
        The same on the natural scale.
    prob_other_side : float
        The probability that θ lies across the null from the unadjusted estimate.
    bayes_factor : float
        The evidence that results were withheld for what they showed, and not at random.
    share : float
        The share of all the patients, or time, that is in those trials.
    flags : tuple of str
        "posterior_inexact" if the grid did not settle.
    """

    theta: float
    lower: float
    upper: float
    effect: float
    effect_lower: float
    effect_upper: float
    prob_other_side: float
    bayes_factor: float
    share: float
    flags: tuple[str, ...]
    _answer: Averaged

    @classmethod
    def _of(cls, answer: Averaged) -> Self | None:
        if (record := answer.unreported) is None:
            return None
        return cls(
            **record.numbers,
            bayes_factor=record.bayes_factor,
            share=withheld_share(answer.problem.studies),
            flags=record.flags,
            _answer=answer,
        )

    @property
    def _record(self) -> Averaged:
        assert self._answer.unreported is not None
        return self._answer.unreported

    @property
    def ways(self) -> pd.DataFrame:
        """A new DataFrame like `Answer.ways`. The way "none" is withholding at random."""
        return pd.DataFrame(self._record.way_rows())

    def build_model(self) -> Any:
        """Write the PyMC model whose posterior this is.

        Its variables are `theta`, `tau`, `beta`, `level` and the observed `y`. The Potential
        `reporting` is the chance that just these trials reported, which rises with `level`. Which
        way holds is summed out, and `way_probability` gives it back.

        Returns
        -------
        pymc.Model
        """
        from glmm_pb.model.withheld import write_withheld  # PyMC is slow to import.

        mixture = self._record.mixture
        assert isinstance(mixture, Withholding)
        require_whole(mixture, "build_model")
        return write_withheld(mixture)

    def _show(self) -> Summary:
        return unreported_summary(self._answer)
