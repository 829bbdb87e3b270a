"""The state behind an `Answer`. Each part is worked out when it is first asked for."""

import math
from functools import cached_property
from math import nan
from typing import Any

import numpy as np

from glmm_pb.inference.average.answer import with_rows
from glmm_pb.inference.estimate import estimate
from glmm_pb.inference.workflow import effects
from glmm_pb.inference.workflow.draws import UNIFORMS, Draws, from_grid
from glmm_pb.problem.records import Averaged, Estimate
from glmm_pb.support.arrays import Array
from glmm_pb.support.checks import check_whole
from glmm_pb.support.errors import InputError, warn
from glmm_pb.support.system.progress import progress

# Summaries come from this many evenly spread draws, so they need no seed.
_EVEN_DRAWS = 4096
# The draws that a file keeps.
USUAL_DRAWS = 4000
# Independent draws come as this many chains, which ArviZ's diagnostics expect.
CHAINS = 4
# An xarray Dataset by the name of each of ArviZ's groups.
Groups = dict[str, Any]


def groups_from(draws: Draws, rng: np.random.Generator) -> Groups:
    """Return the groups of these draws."""
    from glmm_pb.inference.workflow import groups  # PyMC is slow to import.

    return groups.groups_from(draws, rng)


def joined(chains: list[Groups]) -> Groups:
    """Return the groups of several chains as one."""
    import xarray as xr

    def join(name: str) -> Any:
        if "chain" not in chains[0][name].dims:
            return chains[0][name]
        return xr.concat([x[name] for x in chains], "chain").assign_coords(chain=range(len(chains)))

    return {name: join(name) for name in chains[0]}


class Workflow:
    """An averaged posterior, from a grid, from NUTS or from a file."""

    def __init__(self, record: Averaged) -> None:
        self.record = record

    @cached_property
    def tabled(self) -> Averaged:
        """The record with its rows at each fixed p. An answer by NUTS has none."""
        record = self.record
        if not (record.rows or record.sampled):
            record = with_rows(record)
        for p in record.inexact_rows:
            warn(f"The posterior at p = {p:g} did not settle, so do not report that row.")
        return record

    @cached_property
    def baseline(self) -> Estimate:
        """The likelihood's fit with nothing missing."""
        return estimate(self.record.problem.but(p=1, profile=True, bayes=False, direct=True))[0]

    @cached_property
    def _even(self) -> Draws:
        if self.record.sampled:
            return self.record.pieces[0]
        from scipy.stats import qmc  # Slow to import, and the first screen does without it.

        uniforms = qmc.Sobol(UNIFORMS, seed=0).random(_EVEN_DRAWS)
        return from_grid(self.record.mixture, self.record.pieces.averaged, uniforms)

    @cached_property
    def spread(self) -> effects.Spread:
        """Tau, and a new study's interval."""
        return effects.spread_of(self._even)

    @cached_property
    def own_effects(self) -> Array:
        """Each study's true effect, with its limits."""
        return effects.own_effects(self._even)

    @cached_property
    def effect_bayes_factor(self) -> float:
        """The evidence for an effect against none, where a grid can give it."""
        if self.record.sampled or not self.record.problem.has_null:
            return nan
        with progress("Averaging with no effect"):
            return effects.effect_bayes_factor(self.record)

    @cached_property
    def kept(self) -> Groups | None:
        """The only draws that there are, if they came from NUTS or from a file."""
        if not (sampled := self.record.sampled):
            return None
        draws, statistics = self.record.pieces
        return groups_from(draws, np.random.default_rng(sampled.seed)) | {
            "sample_stats": statistics
        }

    def _chain(self, draws: int, seed: np.random.SeedSequence) -> Groups:
        rng = np.random.default_rng(seed)
        uniforms = rng.random((draws, UNIFORMS))
        with progress("Evaluating each draw"):
            return groups_from(
                from_grid(self.record.mixture, self.record.pieces.averaged, uniforms), rng
            )

    def groups(self, draws: int, seed: int | None) -> Groups:
        """Return about so many draws, in chains of equal length."""
        draws = check_whole("draws", draws, 1)
        seeds = np.random.SeedSequence(None if seed is None else check_whole("seed", seed, 0))
        if self.kept is None:
            count = math.gcd(draws, CHAINS)
            return joined([self._chain(draws // count, x) for x in seeds.spawn(count)])
        sizes = self.kept["posterior"].sizes
        if draws > (total := sizes["chain"] * sizes["draw"]) and draws != USUAL_DRAWS:
            raise InputError(f"This answer holds {total:,} draws. For more, run adjust again.")
        first = slice(-(-draws // sizes["chain"]))
        return {
            k: x.isel(draw=first, missing_dims="ignore").copy(deep=True)
            for k, x in self.kept.items()
        }

    def replicates(self, draws: int, seed: int | None) -> Groups:
        """Return draws for a check. They are among those that a file keeps, if it has enough."""
        draws = check_whole("draws", draws, 1)
        if self.kept is None and draws > USUAL_DRAWS:
            return self.groups(draws, seed)
        if self.kept is None and seed == 0 and draws <= USUAL_DRAWS // CHAINS:
            groups = self._chain(USUAL_DRAWS // CHAINS, np.random.SeedSequence(0).spawn(1)[0])
        else:
            groups = self.kept or self.groups(USUAL_DRAWS, 0)
        places = np.arange(groups["posterior"]["theta"].size)
        if seed != 0:
            seed = None if seed is None else check_whole("seed", seed, 0)
            places = np.random.default_rng(seed).permutation(places)
        return {
            name: groups[name].stack(sample=("chain", "draw")).isel(sample=places[:draws])
            for name in ("posterior", "posterior_predictive")
        }
