"""What `sample` returns, and its file."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmm_pb.analyses.shown import Shown
from glmm_pb.data.studies import Studies
from glmm_pb.inference.bayes.nuts import diagnose, untrusted
from glmm_pb.inference.workflow import files
from glmm_pb.inference.workflow.groups import Groups
from glmm_pb.problem.levels import tails_of
from glmm_pb.problem.options import SIDES
from glmm_pb.problem.pose import Problem
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.details.summaries import posterior_summary
from glmm_pb.support.system.files import PathLike
from glmm_pb.support.system.netcdf import groups_of, make_idata, write_netcdf


@dataclass(frozen=True, repr=False, eq=False)
class Posterior(Shown):
    """NUTS draws at one assumed share of published studies.

    Attributes
    ----------
    idata : InferenceData or DataTree
        The posterior, sample statistics, observed data, pointwise log-likelihood and predictive
        draws of published outcomes. The outcome is called "y".
    """

    idata: Any

    @cached_property
    def _options(self) -> dict[str, Any]:
        return dict(json.loads(self.idata["posterior"].attrs[files.POSTERIOR.attribute]))

    @cached_property
    def problem(self) -> Problem:
        """The studies and options, for the package's own use."""
        return files.problem_from(self._options)

    @property
    def studies(self) -> Studies:
        """The studies that were fitted."""
        return self.problem.given

    @property
    def model(self) -> str:
        """The model's name."""
        return self.problem.family.name

    @property
    def p(self) -> float:
        """The assumed share published."""
        return float(self._options["p"])

    @property
    def direction(self) -> str:
        """The sign of β."""
        return str(self._options["direction"])

    @property
    def level(self) -> float:
        """The probability inside the intervals."""
        return float(self._options["level"])

    @cached_property
    def _summary(self) -> dict[str, Any]:
        draws = groups_of(self.idata)["posterior"]
        theta = draws["theta"].values
        tau = draws["tau"].values
        tails = tails_of(self.level)[1:]
        beyond = SIDES[self._options["finding"]] * (theta - self.problem.null) < 0
        return {
            "model": self.model,
            "p": self.p,
            "unpublished": self.problem.unpublished(self.p),
            "direction": self.direction,
            "theta": theta.mean(),
            "sd_theta": theta.std(ddof=1),
            **dict(zip(("lower", "upper"), np.quantile(theta, tails), strict=True)),
            "prob_other_side": beyond.mean(),
            "tau": tau.mean(),
            **dict(zip(("tau_lower", "tau_upper"), np.quantile(tau, tails), strict=True)),
            "beta": float(draws["beta"].mean()) if "beta" in draws else np.nan,
            **diagnose(self.problem, draws, self.idata["sample_stats"]),
        }

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame of one row: means, equal-tailed intervals and diagnostics.

        `prob_other_side` is the probability that θ lies across the null from the unadjusted
        estimate. `r_hat` is the worst of θ, τ and β, and `ess_least` their least bulk size.
        """
        draws = self.idata["posterior"]
        omega = float(draws["omega"].mean()) if "omega" in draws else np.nan
        later = {"trusted": not self.problems, "rule": self.problem.rule.name, "omega": omega}
        return pd.DataFrame([self._summary | later])

    @property
    def coefficients(self) -> pd.DataFrame:
        """A new DataFrame with each moderator's posterior mean, sd and equal-tailed interval."""
        rows = []
        for k, term in enumerate(self.problem.moderators.terms):
            draws = self.idata["posterior"]["coefficients"].isel(term=k).values
            limits = np.quantile(draws, tails_of(self.level)[1:])
            rows.append([term, draws.mean(), draws.std(ddof=1), *limits])
        return pd.DataFrame(rows, columns=["term", "estimate", "sd", "lower", "upper"])

    @property
    def problems(self) -> tuple[str, ...]:
        """The reasons not to trust this run, each with its remedy. Empty if there are none."""
        return untrusted(self._summary)

    def _show(self) -> Summary:
        return _summarise([self])

    def save(self, path: PathLike) -> None:
        """Write a netCDF file, which `load_posterior` and ArviZ both read.

        Parameters
        ----------
        path : path
            An existing file is replaced only once the new one is whole.
        """
        write_netcdf(groups_of(self.idata), path)


@dataclass(frozen=True, repr=False, eq=False)
class PosteriorCurve(Shown):
    """Posteriors along a grid of p.

    Attributes
    ----------
    posteriors : tuple of Posterior
        One for each p, in the order given. Iterating over the curve yields them too.
    """

    posteriors: tuple[Posterior, ...]

    def __iter__(self) -> Iterator[Posterior]:
        return iter(self.posteriors)

    def __len__(self) -> int:
        return len(self.posteriors)

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each p, as `Posterior.table`."""
        return pd.concat([posterior.table for posterior in self], ignore_index=True)

    def _show(self) -> Summary:
        return _summarise(self.posteriors)


def _summarise(posteriors: Sequence[Posterior]) -> Summary:
    table = PosteriorCurve(tuple(posteriors)).table.assign(
        problems=[x.problems for x in posteriors]
    )
    terms = pd.concat([x.coefficients.assign(p=x.p) for x in posteriors])
    return posterior_summary(posteriors[0].problem, table, terms, [x._options for x in posteriors])


def load_posterior(path: PathLike) -> Posterior:
    """Read a posterior back, with its studies and options.

    Parameters
    ----------
    path : path
        A file from `Posterior.save`, or from ``posterior.idata.to_netcdf``.

    Returns
    -------
    Posterior

    Raises
    ------
    InputError
        If the file is not such a posterior, or a later release wrote it in a new format.
    """

    def build(groups: Groups, facts: dict[str, Any]) -> Posterior:
        files.problem_from(facts)
        return Posterior(make_idata(groups))

    return files.read(path, files.POSTERIOR, build)
