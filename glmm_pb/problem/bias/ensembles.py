"""Ensembles of ways, and the mixtures that they make of studies and of unreported trials."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from glmm_pb.kernels import design as d
from glmm_pb.problem.bias.priors import (
    BETA_SD,
    Prior,
    expanded,
    half_normal,
    realistic_priors,
    wide_priors,
)
from glmm_pb.problem.bias.ways import (
    NoBias,
    NonNormal,
    Probit,
    Selection,
    SmallStudy,
    Step,
    TwoSided,
    Way,
)
from glmm_pb.problem.effects import SHAPES, effects_of
from glmm_pb.problem.families import encode, is_informative
from glmm_pb.problem.moderators import Moderators
from glmm_pb.problem.options import SIDES
from glmm_pb.problem.pose import Problem
from glmm_pb.studies.studies import Studies, Withheld, scale_of, sizes
from glmm_pb.support.arrays import Array, Mask
from glmm_pb.support.checks import check_number
from glmm_pb.support.errors import InputError, require_choice

# docs/method.md gives the reason for each.
BIAS_PRIORS = {
    "p": Prior("Beta", {"alpha": 3.0, "beta": 2.0}),
    "beta": half_normal(1.0),
    "slope": half_normal(1.0),
}
# The values that `to_idata` gives a parameter which the drawn way does not use.
UNUSED = {"p": 1.0, "beta": 0.0, "slope": 0.0}
# ArviZ's LOO refuses a term that never varies, so a study that tells nothing gets this much of θ.
UNTIE = 1e-10
# A trial whose log odds ratio has this standard error appears anyway half the time.
LARGE_ERROR = 0.1
# A side with less weight than this could not move the answer, and is left out.
_NEGLIGIBLE_SIDE = 1e-4


@dataclass(frozen=True, kw_only=True)
class Ensemble:
    """Ways with their prior weights, and what they share."""

    name: str
    ways: Mapping[Way, float]
    effect_priors: Callable[[Problem], dict[str, Prior]] = realistic_priors
    # Whether "auto" weighs both sides by their chances, and does not choose one.
    weighs_sides: bool = True
    large_trials_appear: bool = True
    # Whether studies that tell nothing of the effect count towards p.
    counts_all: bool = False
    # Whether it stands for the model that `build_model` writes.
    is_one_rule: bool = False


NORMAL = Ensemble(
    name="normal", ways={NoBias(): 4, Probit(): 2, Step(): 1, TwoSided(): 1, SmallStudy(): 4}
)
# No bias keeps its third, and shares half of that among true effects that are not normal.
DEFAULT = Ensemble(
    name="default",
    ways={**NORMAL.ways, NoBias(): 2} | {NonNormal(x): 2 / 3 for x in SHAPES if x != "normal"},
)
SELECTION = Ensemble(
    name="selection",
    ways={NoBias(): 4, Probit(): 2, Step(): 1, TwoSided(): 1},
    effect_priors=wide_priors,
    weighs_sides=False,
    large_trials_appear=False,
    counts_all=True,
)
# It finds more true effects, by doubting the smooth rule. docs/validation.md gives its price.
STEPS = Ensemble(
    name="steps", ways={NoBias(): 2, Probit(): 1, Step(): 2, TwoSided(): 2, SmallStudy(): 2}
)
BUILT_IN = {way.name: way for way in (*DEFAULT.ways, SmallStudy(pet=True))}
ENSEMBLES = {ensemble.name: ensemble for ensemble in (DEFAULT, NORMAL, STEPS, SELECTION)}


def _typed(text: str) -> dict[Way, float]:
    """Return the ways and weights of text such as "none=2,probit=1"."""
    found = {}
    for name, _, weight in (pair.partition("=") for pair in text.split(",")):
        require_choice("a way in ensemble", name.strip(), BUILT_IN)
        try:
            found[BUILT_IN[name.strip()]] = float(weight)
        except ValueError:
            raise InputError(f'The weight of {name}, "{weight}", is not a number.') from None
    return found


def as_text(ensemble: Ensemble) -> str | None:
    """Return what `ensemble_of` takes back as this ensemble, if text can express it."""
    if ensemble.name in ENSEMBLES:
        return ensemble.name
    if not all(way in BUILT_IN.values() for way in ensemble.ways):
        return None
    return ",".join(f"{way.name}={weight:.12g}" for way, weight in ensemble.ways.items())


def ensemble_of(given: Any) -> Ensemble:
    """Return the ensemble of this name, or the default one with these ways and weights."""
    if isinstance(given, str) and "=" in given:
        given = _typed(given)
    if not isinstance(given, Mapping):
        require_choice("ensemble", "default" if given is None else given, ENSEMBLES)
        return ENSEMBLES[given or "default"]
    for way in given:
        if not isinstance(way, Way):
            raise InputError(
                f"ensemble has the key {way!r}, which is no way. Give ways from glmm_pb.ways, as "
                "in {ways.NoBias(): 1, ways.Probit(): 1}."
            )
    weights = {way: check_number(f"The weight of {way.name}", x, 0) for way, x in given.items()}
    names = [way.name for way in weights]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f'Two ways are called "{repeated[0]}". Give each its own name.')
    if not any(weights.values()):
        raise InputError("ensemble has no way with a weight above 0. Give at least one.")
    return replace(DEFAULT, name="own", ways={way: x for way, x in weights.items() if x})


class Component(NamedTuple):
    """A way acting on one side, which is 0 if it has none, with its prior probability."""

    way: Way
    side: int
    weight: float


@dataclass(frozen=True, eq=False)
class Mixture:
    """An ensemble, made to suit one problem. It defines the averaged posterior."""

    problem: Problem
    ensemble: Ensemble
    # The weight of the lower side in a selection way, and in any other way that has a side.
    lower_side: tuple[float, float] = (0.5, 0.5)

    @cached_property
    def ways(self) -> dict[Way, float]:
        """The ways that these studies allow, with their prior probabilities."""
        declared: dict[Way, float] = {}
        for way, weight in self.ensemble.ways.items():
            # A common effect has no shape.
            same = NoBias() if self.problem.options.common and isinstance(way, NonNormal) else way
            declared[same] = declared.get(same, 0.0) + weight
        selecting = {x: weight for x, weight in declared.items() if isinstance(x, Selection)}
        usable = {x: w for x, w in selecting.items() if self.problem.has_null or not x.needs_null}
        if selecting and not usable:
            raise InputError(
                f"The way {next(iter(selecting)).name} turns on significance, so it needs a null."
            )
        if self.problem.exempt[self.counted].all():
            usable = {}
        # Selection keeps its whole weight, whichever of its ways drop out.
        factor = sum(selecting.values()) / sum(usable.values()) if usable else 0.0
        kept = {
            way: weight * factor if way in usable else weight
            for way, weight in declared.items()
            if way in usable or way not in selecting
        }
        return {way: weight / sum(kept.values()) for way, weight in kept.items()} or {NoBias(): 1.0}

    @cached_property
    def components(self) -> list[Component]:
        """Each way on each of its sides."""
        found = []
        for way, weight in self.ways.items():
            lower = self.lower_side[not isinstance(way, Selection)]
            sides = {-1: lower, 1: 1 - lower} if way.sided else {0: 1.0}
            sides = {side: share for side, share in sides.items() if share >= _NEGLIGIBLE_SIDE}
            total = sum(sides.values())
            found += [Component(way, side, weight * x / total) for side, x in sides.items()]
        return found

    @property
    def direction(self) -> str:
        """The side on which selection is mainly taken to act."""
        if self.problem.options.direction == "either":
            return "either"
        return "negative" if self.lower_side[0] >= 0.5 else "positive"

    @property
    def is_one_sided(self) -> bool:
        """Whether selection acts on one side all but surely."""
        return abs(self.lower_side[0] - 0.5) > 0.45

    @property
    def follows_desirable(self) -> bool:
        """Whether the sides' weights depend on the events' being good or bad."""
        chosen = self.problem.options.direction == "auto" and self.ensemble.weighs_sides
        return chosen and any(way.sided for way in self.ways)

    @cached_property
    def priors(self) -> dict[str, Any]:
        """Each parameter's prior: a `Prior`, or the user's own PyMC distribution."""
        given = expanded(self.problem, self.problem.options.priors)
        if not isinstance(given, Mapping | None):
            raise InputError(
                f'priors = {given!r} cannot be used. Give "cochrane", or a dict of proper priors '
                "for theta, tau, p, beta or slope."
            )
        found: dict[str, Any] = self.ensemble.effect_priors(self.problem)
        used = {name for way in self.ensemble.ways for name in way.parameters}
        found |= {name: prior for name, prior in BIAS_PRIORS.items() if name in used}
        if self.problem.options.common:
            del found["tau"]
        for name in given or ():
            require_choice("a key of priors", name, ["theta", "tau", *BIAS_PRIORS, "coefficients"])
            if name not in found and not (name == "coefficients" and self.problem.moderators):
                raise InputError(f"This model has no {name} to estimate. Leave its prior out.")
        return found | dict(given or {})

    @cached_property
    def counted(self) -> Mask:
        """Which studies are in the likelihood and in the constraint on p."""
        informative = is_informative(self.problem.studies)
        return informative | (self.ensemble.counts_all or not informative.any())

    @cached_property
    def weights(self) -> Array:
        """Each study's weight in the likelihood and the constraint, or 0 if it is not counted."""
        return self.problem.weights * self.counted

    def share_published(self, p_select: Array) -> Array:
        """Return the p that the constraint gives, for each row of P(select | size)."""
        return np.asarray(1 / np.average(1 / p_select, axis=-1, weights=self.weights))

    def normals(self, way: Way) -> d.Normals:
        """Return the true effects' components under this way."""
        return effects_of(way.random_effects or self.problem.effects).normals

    @cached_property
    def s0(self) -> Array:
        """The standard error that each study's design implies."""
        return self.problem.scale.precision(self.problem.studies)

    def excess(self, way: Way) -> Array:
        """Return how far a slope of 1 moves each study's mean under this way."""
        found = np.zeros(len(self.s0))
        found[self.counted] = way.excess(self.s0[self.counted])
        return found

    @cached_property
    def sure_share(self) -> Array:
        """Each study's chance of being published whatever it found."""
        scale = self.problem.scale
        chance = np.zeros(len(self.s0))
        if self.ensemble.large_trials_appear and scale.unit is not None:
            error = (scale.size_error or scale.precision)(self.problem.studies)
            chance = 1 / (1 + (error / (LARGE_ERROR * scale.unit)) ** 4)
        return np.where(self.problem.exempt | ~self.counted, 1.0, chance)

    @cached_property
    def design(self) -> Array:
        """The design matrix, with those chances."""
        design = self.problem.design.copy()
        design[:, d.EXEMPT] = self.sure_share
        return design

    def with_sides(self, chosen: str, chance_below: float) -> "Mixture":
        """Return it with its sides' weights.

        `chosen` is the likelihood's direction, and `chance_below` the posterior chance, under no
        bias, that theta is below the null.
        """
        options = self.problem.options
        fixed = 0.5 - 0.5 * SIDES[chosen]
        if options.direction != "auto" or not self.ensemble.weighs_sides:
            return replace(self, lower_side=(fixed, fixed))
        if not self.problem.has_null:
            return replace(self, lower_side=(fixed, 0.5))
        lower = chance_below
        if (desirable := self.problem.desirable) is not None:
            # Half the weight is on flattering the treatment, even if it looks the worse arm.
            lower = 0.5 * (chance_below + (not desirable))
        return replace(self, lower_side=(lower, lower))


def mixture_of(problem: Problem) -> Mixture:
    """Return the mixture that the options ask for, once they are checked. Its sides are equal."""
    # It holds every rule, and sums every outcome.
    problem = problem.but(rule="probit", selection="exact")
    mixture = Mixture(problem, ensemble_of(problem.options.ensemble))
    # Working these out raises any error in the options.
    _ = mixture.ways, mixture.priors
    return mixture


def one_rule(problem: Problem, direction: str, *, selects: bool = True) -> Mixture:
    """Return the mixture of the problem's own rule alone, under the priors of `build_model`."""
    way = problem.rule if selects else NoBias()
    ensemble = replace(SELECTION, name=way.name, ways={way: 1}, is_one_rule=True)
    priors = {"beta": half_normal(BETA_SD)} if way.slope else None
    # Asked for by name, a step rule takes the conventional null as a real one.
    options = replace(problem.options, null=problem.null, priors=priors)
    return Mixture(replace(problem, options=options), ensemble, (0.5 - 0.5 * SIDES[direction],) * 2)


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
    def sure_share(self) -> Array:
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

    @cached_property
    def trial_weights(self) -> Array:
        """The weight of each trial that chose to report, and then of each that did not."""
        chose = self.problem.weights[self.reported & (self.sure_share == 0)]
        return np.append(chose, np.ones(self.counts[1]))

    @property
    def counts(self) -> tuple[int, int]:
        """The numbers of trials that chose to report, and that did not."""
        return int(np.sum(self.reported & (self.sure_share == 0))), len(
            self.base.problem.studies._withheld
        )
