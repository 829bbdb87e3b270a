"""What `adjust` returns."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import nan
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from glmm_pb.analyses.averaged import Averaged, Check, Unreported, Weighed, estimates_table
from glmm_pb.analyses.fit import Fit, fits_of
from glmm_pb.analyses.shown import Text
from glmm_pb.inference.absolute import absolute_effects
from glmm_pb.inference.average.posterior import (
    Credible,
    GridPosterior,
    grid_posterior,
    unreported_posterior,
)
from glmm_pb.inference.classical import pooled
from glmm_pb.inference.draws import files
from glmm_pb.inference.draws.draws import UNIFORMS, Draws, from_grid
from glmm_pb.inference.draws.files import require_whole
from glmm_pb.inference.draws.groups import (
    MISSING,
    Groups,
    chains_for,
    groups_from,
    joined_chains,
)
from glmm_pb.inference.draws.sampled import (
    SampledPosterior,
    Sampling,
    resampled,
    sampled_posterior,
)
from glmm_pb.inference.draws.summaries import Checked, Spread, checks_of, own_effects, spread_of
from glmm_pb.problem.bias.ensembles import Withholding, mixture_of
from glmm_pb.problem.bias.ways import NoBias, Selection
from glmm_pb.problem.extras import Sampler
from glmm_pb.problem.levels import tails_of
from glmm_pb.problem.options import GRID, check_threshold
from glmm_pb.problem.pose import ControlRisk, Problem, control_risk_of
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
from glmm_pb.studies.studies import Studies
from glmm_pb.support.arrays import Array
from glmm_pb.support.checks import check_whole
from glmm_pb.support.errors import InputError, warn
from glmm_pb.support.files import PathLike, make_idata
from glmm_pb.support.progress import progress

if TYPE_CHECKING:
    from glmm_pb.analyses.curve import Curve

# Summaries come from this many evenly spread draws, so they need no seed.
_EVEN_DRAWS = 4096
# The draws that a file keeps.
USUAL_DRAWS = 4000
# Past this Bayes factor for bias the model is checked unasked, with so many replicates.
_STRONG_EVIDENCE = 10
_CHECKED = 1000


@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class Answer(Averaged):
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
        is no evidence of no bias.
    model, direction : str
        The model's name, and the side on which bias was mainly taken to act.
    level : float
        The probability inside the intervals.
    flags : tuple of str
        "posterior_inexact" if the grid did not settle, or "untrusted" if NUTS did not.
    unreported : Unreported or None
        The estimate that allows for the studies' `unreported` trials, if they have any.
    """

    unreported: Unreported | None = None
    # The estimate under no bias, with normal true effects.
    unbiased: Credible
    # With moderators: how the sampler fared, and each term's row.
    sampling: Sampling | None = None
    terms: Sequence[Mapping[str, Any]] = ()
    # What the rest is worked out from, when it is first asked for. A file keeps the results.
    posterior: GridPosterior | SampledPosterior | None = None
    # The curve that it came from, whose sensitivity analysis its plot then has.
    curve: Curve | None = None

    @classmethod
    def of(cls, problem: Problem, sampler: Sampler | None = None) -> Self:
        """Return the answer from a grid, or with moderators from a sampler."""
        if problem.moderators:
            drawn = sampled_posterior(mixture_of(problem), sampler or Sampler(seed=0))
            return cls.of_draws(drawn, _unreported(problem, None))
        grid = grid_posterior(problem)
        return cls._of(
            grid,
            sound=grid.is_sound,
            unreported=_unreported(problem, grid),
            unbiased=grid.unbiased,
            posterior=grid,
        )

    @classmethod
    def of_draws(cls, drawn: SampledPosterior, unreported: Unreported | None = None) -> Self:
        """Return the answer that a sampler gave."""
        return cls._of(
            drawn,
            unreported=unreported,
            unbiased=drawn.credible([NoBias()])._replace(p=1.0, unpublished=0.0),
            sampling=drawn.sampling,
            terms=drawn.terms,
            posterior=drawn,
        )

    @property
    def studies(self) -> Studies:
        """The studies that were fitted."""
        return self.problem.given

    @property
    def model(self) -> str:
        """The model's name."""
        return self.problem.family.name

    @property
    def direction(self) -> str:
        """The side on which bias was mainly taken to act."""
        return self.mixture.direction

    @property
    def level(self) -> float:
        """The probability inside the intervals."""
        return self.problem.options.level

    @property
    def correlation(self) -> float:
        """The correlation ρ inside a cluster that was used. It is NaN with no clusters."""
        return self.problem.correlation

    @property
    def flags(self) -> tuple[str, ...]:
        """What happened to it."""
        return ("untrusted",) if self.sampling and self.sampling.problems else super().flags

    @property
    def weights(self) -> dict[str, float]:
        """The posterior probability of each way, by its name."""
        return {way.name: way.probability for way in self.by_way}

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each fixed p, which averages over the ways of selection.

        A p that none of them can reach has NaN. With moderators there is one row, the answer's own.
        """
        return pd.DataFrame(map(self.cells, self.rows or [self.headline]))

    @property
    def tau(self) -> float:
        """The posterior median of the true effects' standard deviation."""
        return self.spread.tau

    @property
    def tau_lower(self) -> float:
        """Its lower credible limit."""
        return self.spread.tau_lower

    @property
    def tau_upper(self) -> float:
        """Its upper credible limit."""
        return self.spread.tau_upper

    @property
    def prediction_lower(self) -> float:
        """The lower limit for the true effect in a new, large study, on θ's scale."""
        return self.spread.prediction_lower

    @property
    def prediction_upper(self) -> float:
        """The upper limit for the same."""
        return self.spread.prediction_upper

    @cached_property
    def effect_bayes_factor(self) -> float:
        """The evidence for an effect against none. It is NaN with no null, or with moderators."""
        if not (isinstance(self.posterior, GridPosterior) and self.problem.has_null):
            return nan
        with progress("Averaging with no effect"):
            return self.posterior.effect_bayes_factor()

    @property
    def study_effects(self) -> pd.DataFrame:
        """A new DataFrame with each study's own true effect, which borrows from the others."""
        return estimates_table(self.problem, self.own_effects, study=list(self.studies.labels))

    @property
    def coefficients(self) -> pd.DataFrame:
        """A new DataFrame with each moderator's posterior median, sd and credible interval."""
        names = ["term", "estimate", "sd", "lower", "upper"]
        return pd.DataFrame(list(self.terms), columns=names)

    def sentences(self) -> list[str]:
        """Return each row of `table` in words.

        Returns
        -------
        list of str
            With nothing missing, it is the estimate as published.
        """
        return row_sentences(self)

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
        return self.absolute_at(control_risk_of(self.problem, control_risk))

    def absolute_at(self, risk: ControlRisk) -> pd.DataFrame:
        """Do `absolute` for a risk that has been checked."""
        return absolute_words(absolute_effects(self.problem, [self.headline, *self.rows], risk))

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
        from glmm_pb.show.plots.estimates import draw_answer  # Matplotlib is slow to import.

        target = check_threshold(threshold, self.problem.scale)
        if self.curve is None or not self.curve.problem.options.profile:
            return draw_answer(self, self.baseline, None, target, ax)
        return draw_answer(self, self.curve.baseline, replace(self.curve, asked=target), target, ax)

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
        return Check(tuple(checks_of(self.mixture, self._replicates(draws, seed))))

    @cached_property
    def misfits(self) -> list[Checked]:
        """The checks that fail, if the answer leans so hard on the model that they were run."""
        crosses = self.problem.has_null and self.allows_bias and self.prob_other_side > 0.5
        if not (self.sound and (crosses or self.bayes_factor > _STRONG_EVIDENCE)):
            return []
        checks = checks_of(self.mixture, self._replicates(_CHECKED, 0))
        return [check for check in checks if check.fails]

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

        require_whole(self.mixture, "build_model")
        return write_mixture(self.mixture)

    def to_idata(self, *, draws: int = USUAL_DRAWS, seed: int | None = None) -> Any:
        """Return draws from the posterior, for ArviZ.

        Parameters
        ----------
        draws : int
            The number of draws, which are independent and come as four chains. An answer with
            moderators, or from a file, gives those that it has.
        seed : int, optional
            Makes the draws reproducible.

        Returns
        -------
        InferenceData or DataTree
            The posterior has `theta`, `tau`, `p`, `beta`, `slope`, `side` and `rule`, which is a
            position in `weights`. The coordinate `way_name` names it.
            With no selection p is 1, and `beta` and `slope` are 0 outside
            their own ways. The other groups are the observed data, each study's log-likelihood,
            the log prior and predictive draws.
        """
        groups = self.groups(draws, seed)
        return make_idata({name: group for name, group in groups.items() if name != MISSING})

    def save(self, path: PathLike) -> None:
        """Write a netCDF file, which `load_answer` and ArviZ both read.

        Parameters
        ----------
        path : path
            An existing file is replaced only once the new one is whole.
        """
        groups = self.kept or self.groups(USUAL_DRAWS, 0)
        files.write_answer(groups, self.mixture, self._results(), path)

    def _details(self) -> Summary:
        more = adjusted_terms(self), ways_table(self), answer_table(self), posterior_lines(self)
        usual = beside_ours(self.baseline, pooled(self.problem.studies, self.level))
        return answer_summary(self, *more, *usual)

    def _show(self) -> Summary:
        asked = self.problem.options.p != GRID
        return answer_summary(self, adjusted_terms(self), answer_table(self) if asked else [])

    @property
    def allows_bias(self) -> bool:
        """Whether it has any way of bias."""
        return any(x.name != NoBias.account for x in self.by_account)

    def shift(self, *, at_half: bool = False) -> float:
        """Return how far selection moves the estimate: overall, or at a half published."""
        half = [row for row in self.rows if row.p == 0.5] if at_half else []
        overall = [x.estimate for x in self.by_account if x.name == Selection.account]
        known = [row.theta for row in (*half, *overall) if not math.isnan(row.theta)]
        return known[0] - self.unbiased.theta if known else 0.0

    def warned(self) -> Self:
        """Return it, with a warning if it is not to be trusted."""
        if not self.sound:
            warn("The posterior did not settle on its grid, so do not report this estimate.")
        if self.unreported and not self.unreported.sound:
            warn("The posterior for the unreported trials did not settle, so do not report it.")
        if self.sampling and self.sampling.problems:
            warn(f"Do not trust this estimate: {'; '.join(self.sampling.problems)}.")
        return self

    def _with(self, **known: Any) -> Self:
        """Return a copy with these members, which keeps what has been worked out."""
        other = copy.copy(self)
        vars(other).update(known)
        return other

    def beside(self, curve: Curve) -> Self:
        """Return it as the answer of this curve."""
        return self._with(curve=curve, _at_shares=self._at_shares)

    def without_grid(self) -> Self:
        """Return it with all that it shows, and without its grids, which would fill memory."""
        return self._with(posterior=None, _at_shares=self._at_shares, misfits=self.misfits)

    @cached_property
    def _at_shares(self) -> tuple[list[Credible], list[float]]:
        return self.posterior.at_shares() if isinstance(self.posterior, GridPosterior) else ([], [])

    @cached_property
    def rows(self) -> list[Credible]:
        """The estimate at each fixed p. With moderators there are none."""
        rows, inexact = self._at_shares
        for p in inexact:
            warn(f"The posterior at p = {p:g} did not settle, so do not report that row.")
        return rows

    @cached_property
    def baseline(self) -> Fit:
        """The likelihood's fit with nothing missing."""
        return fits_of(self.problem.but(p=1, profile=True, bayes=False, direct=True))[0]

    def _from_grid(self, uniforms: Array) -> Draws:
        assert isinstance(self.posterior, GridPosterior)
        return from_grid(self.mixture, self.posterior.pieces, uniforms)

    @cached_property
    def _even(self) -> Draws:
        if isinstance(drawn := self.posterior, SampledPosterior):
            if drawn.kept is drawn.draws:
                return drawn.draws
            return drawn.draws.at(resampled(drawn.draws, drawn.chances.sum(axis=1), _EVEN_DRAWS))
        from scipy.stats import qmc  # Slow to import, and the first screen does without it.

        return self._from_grid(qmc.Sobol(UNIFORMS, seed=0).random(_EVEN_DRAWS))

    @cached_property
    def spread(self) -> Spread:
        """Tau, and a new study's interval."""
        return spread_of(self._even)

    @cached_property
    def own_effects(self) -> Array:
        """Each study's true effect, with its limits."""
        return own_effects(self._even)

    @cached_property
    def kept(self) -> Groups | None:
        """The only draws that there are, if they came from a sampler or from a file."""
        if not isinstance(drawn := self.posterior, SampledPosterior):
            return None
        groups = groups_from(drawn.kept, np.random.default_rng(drawn.sampling.seed))
        statistics = groups["posterior"][["chain", "draw"]].assign(drawn.statistics)
        return groups | {"sample_stats": statistics}

    def _chain(self, draws: int, seed: np.random.SeedSequence) -> Groups:
        rng = np.random.default_rng(seed)
        return groups_from(self._from_grid(rng.random((draws, UNIFORMS))), rng)

    def groups(self, draws: int, seed: int | None) -> Groups:
        """Return about so many draws, in chains of equal length."""
        draws = check_whole("draws", draws, 1)
        seeds = np.random.SeedSequence(None if seed is None else check_whole("seed", seed, 0))
        if self.kept is None:
            count = chains_for(draws)
            return joined_chains([self._chain(draws // count, x) for x in seeds.spawn(count)])
        sizes = self.kept["posterior"].sizes
        if draws > (total := sizes["chain"] * sizes["draw"]) and draws != USUAL_DRAWS:
            raise InputError(f"This answer holds {total:,} draws. For more, run adjust again.")
        first = slice(-(-draws // sizes["chain"]))
        return {
            name: group.isel(draw=first, missing_dims="ignore").copy(deep=True)
            for name, group in self.kept.items()
        }

    def _replicates(self, draws: int, seed: int | None) -> Groups:
        """Return draws for a check. They are among those that a file keeps, if it has enough."""
        draws = check_whole("draws", draws, 1)
        chain = USUAL_DRAWS // chains_for(USUAL_DRAWS)
        if self.kept is not None:
            groups = self.kept
        elif seed == 0 and draws <= chain:
            groups = self._chain(chain, np.random.SeedSequence(0).spawn(1)[0])
        else:
            groups = self.groups(*((USUAL_DRAWS, 0) if draws <= USUAL_DRAWS else (draws, seed)))
        places = np.arange(groups["posterior"]["theta"].size)
        if seed != 0:
            seed = None if seed is None else check_whole("seed", seed, 0)
            places = np.random.default_rng(seed).permutation(places)
        return {
            name: groups[name].stack(sample=("chain", "draw")).isel(sample=places[:draws])
            for name in ("posterior", "posterior_predictive")
        }

    def _results(self) -> dict[str, Any]:
        """Return the results as a file holds them. The keys are a format: never rename one."""
        rows, inexact = self._at_shares
        silent = self.unreported
        own = {"unbiased": self.unbiased}
        return {
            "record": _stored(self) | own | {"rows": rows, "inexact_rows": inexact},
            "unreported": silent and [silent.mixture.lower_side, _stored(silent)],
            "sampled": self.sampling,
            "terms": self.terms,
            "spread": self.spread,
            "own_effects": self.own_effects.tolist(),
            "effect_bayes_factor": self.effect_bayes_factor,
        }


def _unreported(problem: Problem, base: GridPosterior | None) -> Unreported | None:
    if not problem.studies._withheld:
        return None
    if base is None:
        # Nothing is known of the unreported trials' moderators.
        priors = problem.options.priors
        if isinstance(priors, dict):
            priors = {name: x for name, x in priors.items() if name != "coefficients"}
        base = grid_posterior(problem.but(moderators=None, priors=priors))
    posterior = unreported_posterior(base)
    return Unreported._of(posterior, sound=posterior.is_sound)


def _stored(averaged: Averaged) -> dict[str, Any]:
    names = "finding", "headline", "bayes_factor", "sound"
    weighed = {"ways": averaged.by_way, "stories": averaged.by_account}
    return {name: getattr(averaged, name) for name in names} | weighed


def _restored(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments of an `Averaged`, from the JSON of what `_stored` gave."""

    def weighed(rows: Sequence[Any]) -> list[Weighed]:
        return [Weighed(*x)._replace(estimate=Credible(*x[-1])) for x in rows]

    return {name: record[name] for name in ("finding", "bayes_factor", "sound")} | {
        "headline": Credible(*record["headline"]),
        "by_way": weighed(record["ways"]),
        "by_account": [
            x._replace(name=files.account_of(x.name)) for x in weighed(record["stories"])
        ],
    }


def _terms_from(groups: Groups, problem: Problem) -> list[dict[str, Any]]:
    """Return the moderators' rows for a file before format 3, which kept only their draws."""
    rows = []
    for k, term in enumerate(problem.moderators.terms):
        draws = groups["posterior"]["coefficients"].isel(term=k).values
        median, lower, upper = np.quantile(draws, tails_of(problem.options.level))
        sd = draws.std(ddof=1)
        rows.append({"term": term, "estimate": median, "sd": sd, "lower": lower, "upper": upper})
    return rows


def _answer_from(groups: Groups, facts: dict[str, Any]) -> Answer:
    del groups["posterior"].attrs[files.ANSWER.attribute]
    mixture = files.mixture_from(facts)
    record = facts["record"]
    unreported = None
    # Format 1 kept no unreported trials.
    if silent := facts.get("unreported"):
        sides, numbers = silent
        model = Withholding.of(replace(mixture, lower_side=tuple(sides)))
        unreported = Unreported(mixture=model, **_restored(numbers))
    sampling = None
    if facts["sampled"]:
        seed, diagnostics, problems = facts["sampled"]
        sampling = Sampling(seed, diagnostics, tuple(problems))
    answer = Answer(
        mixture=mixture,
        **_restored(record),
        unreported=unreported,
        unbiased=Credible(*record["unbiased"]),
        sampling=sampling,
        terms=facts.get("terms") or _terms_from(groups, mixture.problem),
    )
    return answer._with(
        kept=groups,
        _at_shares=([Credible(*row) for row in record["rows"]], record["inexact_rows"]),
        spread=Spread(*facts["spread"]),
        own_effects=np.array(facts["own_effects"]),
        effect_bayes_factor=facts["effect_bayes_factor"],
    )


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
    return files.read(path, files.ANSWER, _answer_from).warned()
