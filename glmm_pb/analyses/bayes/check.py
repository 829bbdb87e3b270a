"""What `Answer.check` returns."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from glmm_pb.analyses.shown import Shown
from glmm_pb.inference.workflow.checks import Checked
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.details.checks import check_summary


@dataclass(frozen=True, repr=False, eq=False)
class Check(Shown):
    """Posterior predictive checks of an answer."""

    _checks: tuple[Checked, ...]

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each check.

        `median`, `lower` and `upper` describe the middle 95% of the replicates. `p_value` is
        two-sided, and a check `fails` below 0.05.
        """
        rows = [(x.name, x.observed, *x.usual, x.p_value, x.fails) for x in self._checks]
        names = ["check", "observed", "median", "lower", "upper", "p_value", "fails"]
        return pd.DataFrame(rows, columns=names)

    def plot(self, *, ax: Any = None) -> Any:
        """Plot where the review lies among its replicates, with a row for each check.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from glmm_pb.show.plots.checks import draw_checks  # Matplotlib is slow to import.

        return draw_checks(self._checks, ax)

    def _show(self) -> Summary:
        return check_summary(self._checks)
