"""Likelihood and Bayesian results side by side."""

from dataclasses import dataclass
from typing import Any

import arviz as az
import numpy as np
import pandas as pd

from glmm_pb.analyses.answer import Answer
from glmm_pb.analyses.bayes.posterior import Posterior, PosteriorCurve
from glmm_pb.analyses.curve import Curve
from glmm_pb.analyses.fit import Fit, hidden_harm, require_comparable
from glmm_pb.analyses.shown import Shown
from glmm_pb.problem.bias.ensembles import ENSEMBLES
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.details.summaries import comparison_summary
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import only_if

Result = Fit | Posterior | Answer


def _rows(result: Result) -> list[dict[str, Any]]:
    names = ("theta", "lower", "upper", "prob_other_side")
    if isinstance(result, Answer):
        place = {"model": result.model, "p": np.nan, "direction": result.direction}
        numbers = {name: getattr(result, name) for name in names}
        rest: dict[str, Any] = {"flags": " ".join(result.flags), "rule": _name(result)}
        return [{**place, "method": "averaged", **numbers, **rest}]
    place = {"model": result.model, "p": result.p, "direction": result.direction}
    if isinstance(result, Posterior):
        numbers = {name: result._summary[name] for name in names}
        return [
            {
                **place,
                "method": "posterior",
                **numbers,
                "flags": only_if(result.problems, "untrusted"),
                "rule": result.problem.rule.name,
            }
        ]
    intervals = {"laplace": (result.lower, result.upper)}
    if not np.isnan(result.profile_lower):
        intervals["profile"] = result.profile_lower, result.profile_upper
    rest = {"prob_other_side": np.nan, "flags": " ".join(result.flags), "rule": result.rule}
    return [
        {**place, "method": method, "theta": result.theta, "lower": lower, "upper": upper, **rest}
        for method, (lower, upper) in intervals.items()
    ]


def _name(result: Posterior | Answer) -> str:
    """Return what tells one posterior from another."""
    if isinstance(result, Answer):
        mixture = result.mixture
        own = mixture.ensemble.name not in ENSEMBLES
        return "+".join(way.name for way in mixture.ways) if own else mixture.ensemble.name
    rule = result.problem.rule.name
    model = result.model if rule == "probit" else f"{result.model}, {rule}"
    return f"{model}, p = {result.p:g}, {result.direction}"


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Shown):
    """Laplace, profile and posterior intervals for the same studies.

    Attributes
    ----------
    results : tuple of Fit, Posterior and Answer
        Everything that was compared, with curves taken apart.
    """

    results: tuple[Result, ...]

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each model, p and method.

        `prob_other_side` is the posterior probability that θ lies across the null from the
        unadjusted estimate. An answer's p is NaN, and its `rule` names its ensemble.
        """
        table = pd.DataFrame([row for result in self.results for row in _rows(result)])
        return table.sort_values("p", ascending=False, kind="stable", ignore_index=True)

    def plot(self, *, ax: Any = None) -> Any:
        """Plot the intervals side by side at each p.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from glmm_pb.show.plots.curves import draw_comparison  # Matplotlib is slow to import.

        return draw_comparison(self.results[0].problem, self.table, ax)

    def _show(self) -> Summary:
        findings = [x._options["finding"] for x in self.results if isinstance(x, Posterior)]
        findings += [x.finding for x in self.results if isinstance(x, Answer)]
        return comparison_summary(self.results[0].problem, self.table, findings)

    def loo(self) -> pd.DataFrame:
        """Compare the posteriors and answers by leave-one-out cross-validation.

        Returns
        -------
        DataFrame
            The installed ArviZ's ``compare`` table.

        Raises
        ------
        InputError
            If there are fewer than two posteriors, or they model different observations.
        """
        posteriors = [result for result in self.results if not isinstance(result, Fit)]
        if len(posteriors) < 2:
            raise InputError("LOO compares posteriors. Give at least two.")
        if len({int(posterior.problem.normal.sum()) for posterior in posteriors}) > 1:
            raise InputError(
                "A normal model gives a density for each estimate, and a count model a probability "
                "for each count. LOO cannot compare different observations. Leave one kind out."
            )
        return az.compare(
            {
                f"{k}: {_name(x)}": x.to_idata(seed=0) if isinstance(x, Answer) else x.idata
                for k, x in enumerate(posteriors, 1)
            }
        )


def _parts(result: Result | Curve | PosteriorCurve) -> list[Result]:
    """Return a result taken apart. Fits of a harm come with those under selection that hides it."""
    if not isinstance(result, Fit | Curve):
        return list(result) if isinstance(result, PosteriorCurve) else [result]
    fits = list(result) if isinstance(result, Curve) else [result]
    return [*fits, *hidden_harm(fits[0], (fit.p for fit in fits))]


def compare(*results: Result | Curve | PosteriorCurve) -> Comparison:
    """Set Laplace, profile, posterior and averaged intervals side by side.

    Parameters
    ----------
    *results : Fit, Curve, Posterior, PosteriorCurve or Answer
        Results for the same studies, null and level.

    Returns
    -------
    Comparison

    Raises
    ------
    InputError
        If the results are not comparable.
    """
    flat = [x for result in results for x in _parts(result)]
    if not flat or not all(isinstance(result, Result) for result in flat):
        raise InputError(
            "compare takes results of fit, sensitivity, sample and adjust. Give one or more."
        )
    require_comparable([result.problem for result in flat])
    return Comparison(tuple(flat))
