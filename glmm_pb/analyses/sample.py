"""`sample`: NUTS under one rule, its result and file, and its comparison with the likelihood."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import arviz as az
import numpy as np
import pandas as pd

from glmm_pb.analyses.answer import Answer
from glmm_pb.analyses.curve import Curve
from glmm_pb.analyses.fit import Fit, hidden_harm, require_comparable
from glmm_pb.analyses.shown import Shown
from glmm_pb.data.read import Source
from glmm_pb.inference.draws import files
from glmm_pb.inference.draws.groups import Groups
from glmm_pb.inference.draws.nuts import diagnose, run_nuts, untrusted
from glmm_pb.inference.search.maxima import Maximiser
from glmm_pb.model.priors import Priors
from glmm_pb.problem.bias.ensembles import ENSEMBLES
from glmm_pb.problem.bias.priors import expanded
from glmm_pb.problem.effects import RandomEffects
from glmm_pb.problem.extras import Sampler
from glmm_pb.problem.levels import tails_of
from glmm_pb.problem.options import ALL, SIDES, Options, is_grid
from glmm_pb.problem.pose import Problem, pose, refuse_two_modes
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.details.summaries import comparison_summary, posterior_summary
from glmm_pb.studies.studies import Studies
from glmm_pb.support.errors import InputError, warn
from glmm_pb.support.files import PathLike, groups_of, make_idata, write_netcdf
from glmm_pb.support.progress import progress
from glmm_pb.support.text import only_if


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


def sample(
    studies: Source,
    *,
    p: float | Iterable[float] = ALL,
    unpublished: float | Iterable[float] | None = None,
    model: str | None = None,
    measure: str | None = None,
    rule: str = "probit",
    direction: str = "auto",
    null: float | None = None,
    priors: Priors = None,
    p_tolerance: float = 0.01,
    selection: str = "exact",
    level: float = 0.95,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float = 0.9,
    seed: int | None = None,
    moderators: str | None = None,
    exempt: str | Sequence[str] | None = None,
    exempt_from: float | None = None,
    common: bool = False,
    random_effects: str | RandomEffects = "normal",
    cluster: str | None = None,
    correlation: float | None = None,
    nuts_sampler: str = "pymc",
) -> Any:
    """Draw from the posterior with NUTS, at one p or along a grid.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    p : float or sequence of float
        The share published.
    unpublished : float or sequence of float, optional
        The number of unpublished studies, in place of `p`.
    model, measure, rule, direction, null, priors, p_tolerance, selection
        As for `build_model`. Flat priors and direction="either" are refused.
    level : float
        The probability inside the reported intervals.
    draws, tune, chains : int
        Each chain keeps `draws` after `tune` steps of tuning.
    cores : int, optional
        The number of processes. The default is one for each chain, as far as there are cores.
    target_accept : float
        Raise it towards 1 if draws diverge.
    seed : int, optional
        Makes the run reproducible. If it is left out, the summary prints the one that was used.
    moderators, exempt, exempt_from, common, random_effects, cluster, correlation
        As for `build_model`.
    nuts_sampler : {"pymc", "nutpie"}
        Passed to `pm.sample`. The second must be installed. PyMC's samplers on JAX cannot run the
        Ops.

    Returns
    -------
    Posterior or PosteriorCurve
        The second if `p` or `unpublished` is a sequence.

    Raises
    ------
    InputError
        If the data or an option cannot be used.

    Warns
    -----
    AnalysisWarning
        If the diagnostics say not to trust a run.
    """
    options = Options.among(locals())
    sampler = Sampler.among(locals())
    if isinstance(priors, str) and priors == "flat":
        raise InputError(
            f"priors = {priors!r} cannot be sampled: flat priors need not give a proper posterior. "
            "Give a dict of proper priors, or use fit()."
        )
    curve = posteriors_of(pose(studies, options), priors, sampler)
    return curve if is_grid(p) or is_grid(unpublished) else curve.posteriors[0]


def posteriors_of(problem: Problem, priors: Priors, sampler: Sampler) -> PosteriorCurve:
    """Sample at each p of the problem's grid."""
    refuse_two_modes(problem)
    priors = expanded(problem, priors)
    with progress("Choosing the direction"):
        maximiser = Maximiser(problem)
    posteriors = []
    for p in problem.grid:
        posteriors.append(Posterior(run_nuts(maximiser, p, priors, sampler)))
        if doubts := posteriors[-1].problems:
            warn(f"Do not trust the run at p = {p:g}: {'; '.join(doubts)}.")
    return PosteriorCurve(tuple(posteriors))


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
        from glmm_pb.show.plots.estimates import draw_comparison  # Matplotlib is slow to import.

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
