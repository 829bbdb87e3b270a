"""Studies joined to a model, with every option checked. Nothing here imports PyMC."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from glmm_pb.data.options import Reading
from glmm_pb.data.read import Source, read_source
from glmm_pb.kernels import design as d
from glmm_pb.problem.bias.ways import RULES, Selection, is_significant
from glmm_pb.problem.clusters import Clusters, clusters_of, estimate_correlation
from glmm_pb.problem.effects import RandomEffects, effects_of
from glmm_pb.problem.families import (
    as_measure,
    empirical,
    encode,
    family_for,
    family_of,
    has_zero_cell,
    is_informative,
    size_columns,
)
from glmm_pb.problem.moderators import Moderators, default_groups, from_formula, from_groups
from glmm_pb.problem.options import GRID, MIN_P, Options
from glmm_pb.studies.kinds import KINDS
from glmm_pb.studies.kinds.kind import Family, Kind
from glmm_pb.studies.studies import Studies, events, other_columns, scale_of, sizes
from glmm_pb.support.advice import Advice, offers, option
from glmm_pb.support.arrays import Array, Mask
from glmm_pb.support.checks import check_number
from glmm_pb.support.errors import InputError, warn
from glmm_pb.support.text import count_of, did_you_mean, some, with_article


def unknown_label(label: str, labels: Iterable[str]) -> InputError:
    """Return the error for an exempt study that is not there."""
    hint = did_you_mean(label, labels)
    return InputError(f'exempt names "{label}", but no study has that label.{hint}')


def named_by(studies: Studies, name: str) -> Mask:
    """Say which studies have this label or place, or else this label in any case or year."""
    labels = np.array(studies.labels, dtype=object)
    found = (labels == name) | (np.array(studies._places or "", dtype=object) == name)
    for pattern in ("", r" \d{4}"):
        loose = [bool(re.fullmatch(re.escape(name) + pattern, x, re.I)) for x in labels]
        found = found if found.any() else np.array(loose)
    return found


def exempt_of(studies: Studies, options: Options, quiet: bool) -> Mask:
    """Say which studies the options exempt from selection."""
    exempt = np.zeros(len(studies), dtype=bool)
    for label in options.exempt or ():
        found = named_by(studies, label)
        if not found.any():
            raise unknown_label(label, studies.labels)
        exempt |= found
    if options.exempt_from is None:
        return exempt
    if not KINDS[studies.kind].counts_subjects:
        raise InputError(
            option("exempt_from"),
            " counts subjects, and these data do not give them. Name the studies with ",
            option("exempt"),
            ".",
        )
    large = sizes(studies) >= options.exempt_from
    if not (large.any() or quiet):
        warn(
            f"exempt_from = {options.exempt_from:,.0f} exempts no study. The largest has "
            f"{sizes(studies).max():,.0f} subjects."
        )
    return exempt | large


class Ends(NamedTuple):
    """How many counts are the lowest possible, in between, and the highest.

    A count that has only one possible value tells nothing, and is in none of the three.
    """

    lowest: int
    between: int
    highest: int

    @property
    def runs_away(self) -> bool:
        """Whether every count is at the same end, so that the best effect is infinite."""
        return not (self.between or (self.lowest and self.highest))


@dataclass(frozen=True, eq=False)
class Problem:
    """What a likelihood needs to know, apart from its parameters."""

    # The studies as read, and the same ones of the kind that `measure` makes them.
    given: Studies
    studies: Studies
    options: Options
    design: Array
    observed: Array
    moderators: Moderators
    clusters: Clusters | None = None

    @property
    def effects(self) -> RandomEffects:
        """The shape of the true effects."""
        return effects_of(self.options.random_effects)

    @property
    def weights(self) -> Array:
        """Each row's weight, which is 1 outside a cluster."""
        return self.design[:, d.WEIGHT]

    @property
    def correlation(self) -> float:
        """The correlation inside a cluster, or NaN if there are none."""
        return self.clusters.correlation if self.clusters else math.nan

    @property
    def count(self) -> int:
        """The number of independent studies, which are the clusters if there are any."""
        return len(self.clusters or self.studies)

    @property
    def columns(self) -> list[str]:
        """The headers of the sheet's other columns that the analysis uses."""
        used = {*self.moderators.columns, *size_columns(self.studies)}
        used |= {self.clusters.column} if self.clusters else set()
        return [name for name in other_columns(self.given) if name in used]

    @cached_property
    def family(self) -> Family:
        """The within-study model."""
        return family_for(self.studies, self.options.model)

    def __getstate__(self) -> dict[str, Any]:
        # A family holds functions that cannot be pickled, and is soon found again.
        return {name: value for name, value in vars(self).items() if name != "family"}

    @property
    def exempt(self) -> Mask:
        """Which studies would have been published whatever they found."""
        return self.design[:, d.EXEMPT] == 1

    @cached_property
    def places(self) -> Array:
        """Whether each count is the lowest possible (-1), the highest (1) or between (0).

        It is NaN for a count that has only one possible value.
        """
        width = self.design[:, d.WIDTH]
        x = self.observed - self.design[:, d.LOW]
        of_counts = np.where(width > 0, 1.0 * (x == width) - (x == 0), np.nan)
        return np.where(self.normal, 0.0, of_counts)

    @cached_property
    def ends(self) -> Ends:
        """How many counts are at each place."""
        return Ends(*(int(np.sum(self.places == place)) for place in (-1, 0, 1)))

    @property
    def tau_is_unknown(self) -> bool:
        """Whether only one study informs, or every count is at the same end of its range."""
        return sum(self.ends) < 2 or self.ends.runs_away

    @property
    def holds_tau(self) -> bool:
        """Whether the likelihood's fits hold tau at 0."""
        return self.options.common or self.tau_is_unknown

    def is_certain(self, side: float) -> Mask:
        """Say which studies a step rule on this side publishes for certain."""
        return is_significant(self.t, side) | self.exempt

    @property
    def rule(self) -> Selection:
        """The selection rule."""
        return RULES[self.options.rule]

    @property
    def desirable(self) -> bool | None:
        """Whether the events are good, if the user or the file says so. One group has no side."""
        said = self.given._desirable if self.options.desirable is None else self.options.desirable
        return None if self.scale.one_group else said

    def hidden_side(self, direction: str) -> str | None:
        """Return the direction that would hide a harm, if "auto" chose the one that shows it."""
        if self.desirable is None or self.options.direction != "auto" or direction == "either":
            return None
        flattering = "positive" if self.desirable else "negative"
        return None if direction == flattering else flattering

    @property
    def null(self) -> float:
        """The value of theta that each t tests."""
        return self.options.null or 0.0

    @property
    def has_null(self) -> bool:
        """False for one-group data with no null given, where 0 is only a convention."""
        return self.options.null is not None or not self.scale.one_group

    @property
    def is_linked(self) -> bool:
        """Whether a risk ratio is linked to the hypergeometric distribution's odds ratio."""
        return bool(self.design[:, d.LINKED].any())

    @property
    def normal(self) -> Mask:
        """Which studies' outcomes are normal estimates rather than counts."""
        return self.design[:, d.SE] > 0

    @property
    def is_normal(self) -> bool:
        """Whether every outcome is a normal estimate."""
        return bool(self.normal.all())

    @property
    def grid(self) -> tuple[float, ...]:
        """The shares published that were asked for."""
        count = self.count
        return self.options.p or tuple(count / (count + x) for x in self.options.unpublished)

    @property
    def scale(self) -> Kind:
        """What theta measures."""
        return scale_of(self.studies)

    @cached_property
    def t(self) -> Array:
        """Each study's t statistic."""
        estimate, se = empirical(self.studies)
        return (estimate - self.null) / np.where(self.normal, self.design[:, d.SE], se)

    def unpublished(self, p: float) -> float:
        """Return the number of studies that are missing if a share p was published."""
        asked = dict(zip(self.grid, self.options.unpublished or (), strict=False))
        return float(asked.get(p, self.count * (1 - p) / p))

    def but(self, **changes: Any) -> "Problem":
        """Return the same studies under other options."""
        shares: dict[str, Any] = {"unpublished": None} if "p" in changes else {}
        options = replace(self.options, **(shares | changes))
        return pose(self.given, options, quiet=True, correlation=self.correlation)


def reach_of(
    problem: Problem, normals: d.Normals | None = None
) -> tuple[tuple[float, float], tuple[float, float]]:
    """Return the ranges of theta and of tau in which a count model is used."""
    offset = problem.design[:, d.OFFSET]
    _, means, sds = normals or problem.effects.normals
    # Every component of the true effects must stay inside the kernels' domain.
    tau = 0.98 * d.MAX_TAU / max(sds.max(), np.abs(means).max())
    theta = 0.98 * d.MAX_THETA - tau * np.abs(means).max()
    return (-theta - offset.min(), theta - offset.max()), (0.0, float(tau))


def sides_of(problem: Problem, side: int) -> list[int]:
    """Return the shapes that a rule with no slope can take, given a side that is 0 for either."""
    return [-1, 1] if side == 0 and problem.rule.sided else [side]


def _doubts(problem: Problem) -> Iterator[str]:
    if doubt := problem.family.doubt(problem.studies):
        yield doubt
    if problem.studies._ratio and not problem.given._ratio and problem.observed.min() > 0:
        yield (
            f"The estimates were taken as logs of the {problem.scale.natural}, but all are "
            "positive. If they are the ratios themselves, give their column the role ratio."
        )
    if problem.scale.is_ratio and problem.null == 1:
        yield _which_null(problem)


def _which_null(problem: Problem) -> str:
    """Say what a null tests that would be sound on the natural scale too."""
    scale = problem.scale
    null = problem.null
    natural = with_article(scale.natural)
    meant = (
        "leave it out"
        if null == 1
        else Advice("give ", option("null", round(scale.from_natural(null), 4)))
    )
    return Advice(
        f"null = {null:g} is a {scale.effect}, and so tests {natural} of "
        f"{scale.to_natural(null):.4g}. For {natural} of {null:g}, ",
        meant,
        ". To ask when the interval reaches a value on the natural scale, give ",
        option("threshold"),
        ".",
    )


def _why_smoothed(problem: Problem, zeros: int) -> str:
    """Say which trials of a risk ratio are taken as normal, and why."""
    usual = family_for(problem.studies, None)
    if problem.family.name == "sn" and usual.name != "sn":
        return (
            "Model sn is a normal approximation. Some of these trials have few events, so model "
            f"{usual.name} is better."
        )
    return (
        f"Events are common in {problem.normal.sum():,} of the {len(problem.studies):,} trials, "
        "where exact models of a risk ratio fail. So each of those is taken as normal, with a "
        f"smoothed variance (model {problem.family.name})"
        + (f", and with 0.5 added to the cells of {count_of(zeros, 'study')}." if zeros else ".")
    )


def cautions(problem: Problem) -> list[str]:
    """Return the reasons to doubt that the model and options suit the data."""
    found = list(_doubts(problem))
    zeros = int(np.sum(has_zero_cell(problem.studies) & problem.normal))
    if not problem.scale.is_plain and 0 < problem.null < 1:
        found.append(_which_null(problem))
    if problem.family.errors and problem.normal.any():
        found.append(_why_smoothed(problem, zeros))
    elif zeros:
        # This correction is part of nn's definition, so the output mentions it but we do not warn.
        found.append(
            f"Model nn adds 0.5 to the cells of the {zeros} of {len(problem.studies)} studies that "
            "have a zero cell, which biases it. The count models need no correction."
        )
    if problem.studies._ratio == "odds ratio" and problem.options.measure:
        found.append(
            "A log odds ratio's standard error grows with its size, which can look like a "
            "small-study effect. Events and totals are better, if you have them."
        )
    linked = problem.design[:, d.LINKED] == 1
    if (
        linked.any()
        and (full := linked & (events(problem.studies) == sizes(problem.studies))).any()
    ):
        found.append(
            Advice(
                f"Every subject had an event in {some(compress(problem.studies.labels, full))}. "
                "That points to a risk ratio near 1, but this model takes nothing from such "
                "a trial. Compare it with ",
                option("model", "hsn"),
                ".",
            )
        )
    return found


def _moderators(problem: Problem, all_levels: bool) -> Moderators:
    studies = problem.studies
    options = problem.options
    places = np.where(is_informative(studies), 0.0 if all_levels else problem.places, np.nan)
    if options.grouped_by is not None:
        return from_groups(studies, options.grouped_by, places)
    if options.moderators is None:
        return problem.moderators
    if options.bayes:
        refuse_moderators(options, "bayes=True")
    return from_formula(studies, options.moderators, places)


def refuse_moderators(options: Options, caller: str) -> None:
    """Refuse moderators where the posterior comes from a grid."""
    reason = "its grid has no room for their coefficients. Use adjust or sample, which draw them."
    options.refuse(caller, reason, ["moderators"])


def refuse_for_averaging(options: Options) -> None:
    """Refuse the options that `adjust` cannot take."""
    if options.selection != "exact":
        raise InputError("adjust does not take selection: it always sums over every outcome.")


def _with_clusters(problem: Problem, column: str, known: float) -> Problem:
    """Return the problem with its rows weighted by their clusters."""
    clusters = clusters_of(problem.given, column)
    correlation = known if problem.options.correlation is None else problem.options.correlation
    if math.isnan(correlation):
        data = problem.design, problem.observed, problem.moderators.matrix
        rough = empirical(problem.studies)
        correlation = estimate_correlation(clusters.of_row, *data, rough, common=problem.holds_tau)
    clusters = replace(clusters, correlation=correlation)
    design = problem.design.copy()
    design[:, d.WEIGHT] = clusters.weights
    return replace(problem, design=design, clusters=clusters)


def _read(source: Source, options: Options) -> Studies:
    """Return the studies. If they have clusters, nothing is said of a label that repeats."""
    studies = read_source(source, Reading(clustered=options.cluster is not None))
    if options.cluster is None:
        return studies
    return replace(studies, notes=tuple(x for x in studies.notes if not offers(x, "cluster")))


def pose(
    source: Source,
    options: Options,
    *,
    quiet: bool = False,
    all_levels: bool = False,
    correlation: float = math.nan,
) -> Problem:
    """Read the studies, check that the options suit them and encode both for the kernels.

    `correlation` is that inside their clusters, if it has already been estimated.
    """
    given = _read(source, options)
    studies = as_measure(given, options.measure)
    family = family_for(studies, options.model)
    reach = math.inf if not scale_of(studies).has_counts else d.MAX_THETA / 2
    null = check_number("null", options.null or 0.0, -reach, reach)
    design, observed = encode(studies, family, null, options.selection == "approximate")
    design[:, d.EXEMPT] = exempt_of(studies, options, quiet)
    none = Moderators(np.empty((len(studies), 0)))
    problem = Problem(given, studies, options, design, observed, none)
    problem = replace(problem, moderators=_moderators(problem, all_levels))
    if options.cluster is not None:
        problem = _with_clusters(problem, options.cluster, correlation)
    if problem.exempt.all() and min(problem.grid) < 1:
        if options.p != GRID:
            raise InputError(
                "Every study is exempt, so none can be missing and only p = 1 exists. "
                "Exempt fewer, or give ",
                option("p", 1),
                ".",
            )
        problem = replace(problem, options=replace(options, p=1.0))
    if min(problem.grid) < MIN_P:
        raise InputError(
            f"unpublished is over our limit of {1 / MIN_P - 1:,.0f} for each published study."
        )
    for message in () if quiet else _doubts(problem):
        warn(message)
    return problem


def pose_each(source: Source, given: Mapping[str, Any], *, quiet: bool = False) -> list[Problem]:
    """Return a problem for each distinct model among the arguments, which may name several."""
    model = given["model"]
    if not (models := [model] if model is None or isinstance(model, str) else list(model)):
        raise InputError("model is empty. Name at least one, or leave it out.")
    options = [Options.among({**given, "model": name}) for name in dict.fromkeys(models)]
    studies = _read(source, options[0])
    return [pose(studies, each, quiet=quiet) for each in options]


def pose_report(source: Source, given: Mapping[str, Any]) -> list[Problem]:
    """Do `pose_each` for a report, whose posterior is on by default but cannot take moderators."""
    return pose_each(source, {**given, "bayes": given["bayes"] and not given["moderators"]})


def grouped_problem(problem: Problem, by: str | None) -> Problem:
    """Return the problem with a mean for each value of a column, or each of its subgroups."""
    problem.options.refuse("subgroups", "its one moderator is the column by.", ["moderators"])
    column = default_groups(problem.given) if by is None else str(by)
    return problem.but(grouped_by=column, bayes=False, profile=True)


def refuse_two_modes(problem: Problem) -> None:
    """Refuse to sample both directions at once."""
    if problem.options.direction == "either" and problem.rule.sided and min(problem.grid) < 1:
        raise InputError(
            'direction = "either" gives the posterior a mode on each side. NUTS would '
            'stay in one, or weigh them wrongly. Sample "negative" and "positive" separately.'
        )


def with_counts(problem: Problem) -> Problem:
    """Return the problem under a count model, if the default made it a normal one."""
    if problem.options.model is None and problem.family.errors:
        chosen = replace(problem.options, model=family_of(problem.studies.kind, None).name)
        return pose(problem.given, chosen)
    return problem


class ControlRisk(NamedTuple):
    """The risk without treatment, and whether it was "given" or is the "median" or "pooled" one."""

    value: float
    source: str


def usual_control_risk(studies: Studies) -> ControlRisk | None:
    """Return the control arms' median risk, or if that is 0 or 1 their pooled risk, if any."""
    if not scale_of(studies).is_table:
        return None
    median = ControlRisk(float(np.median(studies["y0"] / studies["n0"])), "median")
    pooled = ControlRisk(float(studies["y0"].sum() / studies["n0"].sum()), "pooled")
    return next((risk for risk in (median, pooled) if 0 < risk.value < 1), None)


def control_risk_of(problem: Problem, given: Any) -> ControlRisk:
    """Return the risk without treatment: the one given, or else that of the control arms."""
    if not problem.scale.is_table:
        raise InputError(
            "Absolute effects need events and totals in two arms, but these data give the "
            f"{problem.scale.natural}."
        )
    if given is not None:
        if not 0 < check_number("control_risk", given) < 1:
            raise InputError(
                f"control_risk = {given:g} is outside (0, 1). Give 0.05 for a risk of 5%."
            )
        return ControlRisk(float(given), "given")
    if (risk := usual_control_risk(problem.given)) is None:
        who = "Every" if problem.given["y0"].any() else "No"
        raise InputError(
            f"{who} control had an event, so the data give no control risk. Give ",
            option("control_risk"),
            ", such as 0.01.",
        )
    return risk
