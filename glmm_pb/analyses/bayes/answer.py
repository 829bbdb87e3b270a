"""What `adjust` returns, and its file."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmm_pb.analyses.bayes.check import Check
from glmm_pb.analyses.bayes.unreported import Unreported
from glmm_pb.analyses.shown import Shown, Text
from glmm_pb.data.studies import Studies
from glmm_pb.inference.companions.classical import pooled
from glmm_pb.inference.reported import absolute_effects
from glmm_pb.inference.run import Run
from glmm_pb.inference.workflow import store
from glmm_pb.inference.workflow.checks import checks_of
from glmm_pb.inference.workflow.draws import MISSING
from glmm_pb.inference.workflow.workflow import USUAL_DRAWS, Workflow
from glmm_pb.problem.options import GRID, check_threshold
from glmm_pb.problem.pose import ControlRisk, control_risk_of
from glmm_pb.problem.records import Averaged, term_rows
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.absolute import absolute_words
from glmm_pb.show.text.answer import (
    answer_summary,
    answer_table,
    posterior_lines,
    row_sentences,
    ways_table,
)
from glmm_pb.show.text.details.classical import beside_ours
from glmm_pb.show.text.moderators import adjusted_terms
from glmm_pb.support.errors import warn
from glmm_pb.support.system.files import PathLike
from glmm_pb.support.system.netcdf import make_idata, read_netcdf, write_netcdf

_NATURAL = ("effect", "effect_lower", "effect_upper")


@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class Answer(Shown):
    """One estimate, averaged over the ways in which the review may be biased.

    Attributes
    ----------
    theta, lower, upper : float
        The posterior median of the mean effect, and its equal-tailed credible interval.
    effect, effect_lower, effect_upper : float
        The same on the natural scale.
    prob_other_side : float
        The probability that θ lies across the null from the unadjusted estimate.
    bayes_factor : float
        The evidence for any bias against none. Near 1 the data cannot tell, which is usual, and
        is no evidence that nothing is amiss.
    model, direction : str
        The model's name, and the side on which bias was mainly taken to act.
    level : float
        The probability inside the intervals.
    flags : tuple of str
        "posterior_inexact" if the grid did not settle, or "untrusted" if NUTS did not.
    """

    theta: float
    lower: float
    upper: float
    effect: float
    effect_lower: float
    effect_upper: float
    prob_other_side: float
    bayes_factor: float
    model: str
    direction: str
    level: float
    flags: tuple[str, ...]
    _workflow: Workflow
    # The curve that it came from, whose cautious view its plot then has.
    _run: Run | None = None

    @property
    def _record(self) -> Averaged:
        return self._workflow.record

    @property
    def studies(self) -> Studies:
        """The studies that were fitted."""
        return self._record.problem.given

    @property
    def weights(self) -> dict[str, float]:
        """The posterior probability of each way, by its name."""
        return {way.name: way.probability for way in self._record.ways}

    @property
    def ways(self) -> pd.DataFrame:
        """A new DataFrame with each way's prior and posterior probability, and its own estimate."""
        return pd.DataFrame(self._record.way_rows())

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each fixed p, which averages over the ways of selection.

        A p that none of them can reach has NaN. With moderators there is one row, the answer's own.
        """
        record = self._workflow.tabled
        return pd.DataFrame(map(record.cells, record.rows or [record.headline]))

    @property
    def tau(self) -> float:
        """The posterior median of the true effects' standard deviation."""
        return self._workflow.spread.tau

    @property
    def tau_lower(self) -> float:
        """Its lower credible limit."""
        return self._workflow.spread.tau_lower

    @property
    def tau_upper(self) -> float:
        """Its upper credible limit."""
        return self._workflow.spread.tau_upper

    @property
    def prediction_lower(self) -> float:
        """The lower limit for the true effect in a new, large study, on θ's scale."""
        return self._workflow.spread.prediction_lower

    @property
    def prediction_upper(self) -> float:
        """The upper limit for the same."""
        return self._workflow.spread.prediction_upper

    @property
    def effect_bayes_factor(self) -> float:
        """The evidence for an effect against none. It is NaN with no null, or with moderators."""
        return self._workflow.effect_bayes_factor

    @property
    def study_effects(self) -> pd.DataFrame:
        """A new DataFrame with each study's own true effect, which borrows from the others."""
        numbers = self._workflow.own_effects
        both = np.hstack([numbers, self._record.problem.scale.to_natural(numbers)])
        table = pd.DataFrame(both, columns=["theta", "lower", "upper", *_NATURAL])
        table.insert(0, "study", list(self.studies.labels))
        return table

    @property
    def unreported(self) -> Unreported | None:
        """The estimate that allows for the `unreported` trials, or None if there are none."""
        return Unreported._of(self._record)

    @property
    def coefficients(self) -> pd.DataFrame:
        """A new DataFrame with each moderator's posterior median, sd and credible interval."""
        names = ["term", "estimate", "sd", "lower", "upper"]
        return pd.DataFrame(term_rows(self._record), columns=names)

    def sentences(self) -> list[str]:
        """Return each row of `table` in words.

        Returns
        -------
        list of str
            With nothing missing, it is the estimate as published.
        """
        return row_sentences(self._workflow.tabled, self._workflow.baseline)

    def absolute(self, *, control_risk: float | None = None) -> pd.DataFrame:
        """Return the difference per 1,000 and the number needed to treat.

        Parameters
        ----------
        control_risk : float, optional
            The risk without treatment, between 0 and 1. The default is the control arms' median,
            or their pooled risk if that median is 0 or 1.

        Returns
        -------
        DataFrame
            With the columns of `Curve.absolute`. The first row, whose `p` is NaN, is the answer's,
            and one follows for each row of `table`.
        """
        return self._absolute(control_risk_of(self._record.problem, control_risk))

    def _absolute(self, risk: ControlRisk) -> pd.DataFrame:
        record = self._workflow.tabled
        rows = [record.headline, *record.rows]
        return absolute_words(absolute_effects(record.problem, rows, risk))

    def plot(self, *, ax: Any = None, threshold: float | None = None) -> Any:
        """Plot the answer beside the published estimate, and against the share published.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        threshold : float, optional
            As for `Curve.verdict`. An answer from `Curve.adjusted` also marks that verdict.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from glmm_pb.show.plots.answer import draw_answer  # Matplotlib is slow to import.

        target = check_threshold(threshold, self._record.problem.scale)
        cautious = self._run and self._run.problem.options.profile and self._run.finding(target)
        return draw_answer(
            self._workflow.tabled, self._workflow.baseline, cautious or None, target, ax
        )

    def check(self, *, draws: int = 1000, seed: int | None = 0) -> Check:
        """Compare the review with replicates of it that are drawn from this posterior.

        Parameters
        ----------
        draws : int
            The number of replicate reviews.
        seed : int, optional
            Chooses them among the 4,000 that a saved answer keeps. None chooses anew each time.

        Returns
        -------
        Check
            It has a `table` and a `plot`, and prints a sentence for any check that fails.
        """
        mixture = self._record.mixture
        return Check(tuple(checks_of(mixture, self._workflow.replicates(draws, seed))))

    def details(self) -> str:
        """Return the answer with each way, each share published, the heterogeneity and the priors.

        Returns
        -------
        str
            A notebook shows it as tables.
        """
        return Text.of(self._details())

    def build_model(self) -> Any:
        """Write the PyMC mixture whose posterior this is.

        Its variables are `theta`, `tau`, `beta`, `p`, `slope` and the observed `y`. Which way holds
        is summed out, and the Deterministic `way_probability` gives it back. So each term of `y` is
        a study's density given the others, as LOO needs, and the Potential `shared_way` completes
        their sum.

        Returns
        -------
        pymc.Model

        Raises
        ------
        InputError
            If the answer came from a file, and has a function or a prior of your own.
        """
        from glmm_pb.model.mixture import write_mixture  # PyMC is slow to import.

        store.require_whole(self._record.mixture, "build_model")
        return write_mixture(self._record.mixture)

    def to_idata(self, *, draws: int = USUAL_DRAWS, seed: int | None = None) -> Any:
        """Return draws from the posterior, for ArviZ.

        Parameters
        ----------
        draws : int
            The number of draws, which are independent and in one chain. An answer by NUTS or from
            a file gives those that it has.
        seed : int, optional
            Makes the draws reproducible.

        Returns
        -------
        InferenceData or DataTree
            The posterior has `theta`, `tau`, `p`, `beta`, `slope`, `side` and `rule`, which is a
            position in `weights`. With no selection p is 1, and `beta` and `slope` are 0 outside
            their own ways. The other groups are the observed data, each study's log-likelihood,
            the log prior and predictive draws.
        """
        groups = self._workflow.groups(draws, seed)
        return make_idata({name: group for name, group in groups.items() if name != MISSING})

    def save(self, path: PathLike) -> None:
        """Write a netCDF file, which `load_answer` and ArviZ both read.

        Parameters
        ----------
        path : path
            An existing file is replaced only once the new one is whole.
        """
        write_netcdf(store.as_groups(self._workflow), path)

    def _details(self) -> Summary:
        workflow = self._workflow
        record = workflow.tabled
        lines = posterior_lines(record, workflow.spread, workflow.effect_bayes_factor)
        more = adjusted_terms(record), ways_table(record), answer_table(record), lines
        usual = beside_ours(workflow.baseline, pooled(record.problem.studies, self.level))
        return answer_summary(record, workflow.baseline, *more, *usual)

    def _show(self) -> Summary:
        asked = self._record.problem.options.p != GRID
        rows = answer_table(self._workflow.tabled) if asked else []
        return answer_summary(
            self._record, self._workflow.baseline, adjusted_terms(self._record), rows
        )


def warn_of(record: Averaged) -> None:
    """Warn if an answer is not to be trusted."""
    if not record.sound:
        warn("The posterior did not settle on its grid, so do not report this answer.")
    if record.unreported and not record.unreported.sound:
        warn("The posterior for the unreported trials did not settle, so do not report it.")
    if record.sampled and record.sampled.problems:
        warn(f"Do not trust this answer: {'; '.join(record.sampled.problems)}.")


def answer_of(workflow: Workflow, run: Run | None = None) -> Answer:
    """Return the public form of an averaged posterior."""
    record = workflow.record
    warn_of(record)
    return Answer(
        **record.numbers,
        bayes_factor=record.bayes_factor,
        model=record.problem.family.name,
        direction=record.direction,
        level=record.problem.options.level,
        flags=record.flags,
        _workflow=workflow,
        _run=run,
    )


def workflow_of(answer: Answer) -> Workflow:
    """Return the state behind an answer."""
    return answer._workflow


def load_answer(path: PathLike) -> Answer:
    """Read an answer back, with its studies, options, results and draws.

    Parameters
    ----------
    path : path
        A file from `Answer.save`. Nothing in it is run.

    Returns
    -------
    Answer

    Raises
    ------
    InputError
        If the file is not such an answer, or a later release wrote it in a new format.
    """
    return answer_of(store.from_groups(read_netcdf(path), str(path)))
