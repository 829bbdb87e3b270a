"""The choice of a within-study model among a kind's, and its encoding for the kernels."""

from dataclasses import replace
from typing import Any

import numpy as np

from glmm_pb.kernels import design as d
from glmm_pb.studies.kinds import KINDS, MEASURES, measures_of
from glmm_pb.studies.kinds.kind import Family
from glmm_pb.studies.studies import Studies, events
from glmm_pb.support.arrays import Array, Mask
from glmm_pb.support.errors import InputError, require_choice
from glmm_pb.support.text import listing


def model_names() -> list[str]:
    """Return the name of every model."""
    return list(dict.fromkeys(x.name for kind in KINDS.values() for x in kind.families))


def measured(kind: str, measure: str | None) -> str:
    """Return the kind of data that `measure` makes of this one."""
    if measure is None:
        return kind
    require_choice("measure", measure, MEASURES)
    if measure not in measures_of(kind):
        needs = "events and totals" if KINDS[MEASURES[measure]].is_table else "means and SDs"
        raise InputError(
            f"measure = {measure!r} needs {needs} in two arms, but these data give the "
            f"{KINDS[kind].natural}. Leave it out."
        )
    return MEASURES[measure]


def as_measure(studies: Studies, measure: str | None) -> Studies:
    """Return the studies, of the kind that `measure` makes them."""
    return replace(studies, kind=measured(studies.kind, measure))


def family_of(kind: str, model: str | None) -> Family:
    """Return the family called `model` for this kind of data, or the first one."""
    suitable = {family.name: family for family in KINDS[kind].families}
    if model is None:
        return KINDS[kind].families[0]
    require_choice("model", model, model_names())
    if model not in suitable:
        raise InputError(
            f"model = {model!r} does not suit the {KINDS[kind].natural} of data with columns "
            f"{' '.join(KINDS[kind].columns)}. Use {listing(list(suitable), last='or')}."
        )
    return suitable[model]


def family_for(studies: Studies, model: str | None) -> Family:
    """Return the family called `model`, or else the one that holds for these studies."""
    default_model = KINDS[studies.kind].default_model
    if model is None and default_model is not None:
        model = default_model(studies)
    return family_of(studies.kind, model)


def has_zero_cell(studies: Studies) -> Mask:
    """Say which studies need 0.5 added to their cells to have an estimate."""
    kind = KINDS[studies.kind]
    if (cells_of := kind.families[0].cells) is None:
        return np.zeros(len(studies), dtype=bool)
    cells = cells_of(studies)
    j = studies[kind.columns[0]]
    return ~np.all([j + a for a in cells.rising] + [b - j for b in cells.falling], axis=0)


def is_informative(studies: Studies) -> Mask:
    """Say which studies tell anything of the effect."""
    return KINDS[studies.kind].informative(studies)


def empirical(studies: Studies) -> tuple[Array, Array]:
    """Return each study's own estimate and standard error."""
    return KINDS[studies.kind].estimates(studies)


def funnel_points(studies: Studies) -> tuple[Array, Array]:
    """Return each study's estimate, and the standard error at which a funnel places it."""
    kind = KINDS[studies.kind]
    estimate, se = empirical(studies)
    return estimate, kind.precision(studies) if kind.funnel_by_precision else se


def estimates_from(problem: Any, outcomes: Array) -> tuple[Array, Array]:
    """Return the estimates and errors that other outcomes [review, study] would have had."""
    normal_se = np.broadcast_to(problem.design[:, d.SE], outcomes.shape)
    if problem.is_normal:
        return outcomes, normal_se
    names = problem.scale.columns
    values = {name: np.broadcast_to(problem.studies[name], outcomes.shape) for name in names}
    low, width = problem.design[:, [d.STATISTIC + d.LOW, d.STATISTIC + d.WIDTH]].T
    counts = np.where(problem.normal, values[names[0]], np.clip(outcomes, low, low + width))
    # Two arms keep their total of events.
    changed = {name: values[names[0]] + values[name] - counts for name in names[2:3]}
    estimate, se = problem.scale.estimates(values | changed | {names[0]: counts})
    return np.where(problem.normal, outcomes, estimate), np.where(problem.normal, normal_se, se)


def encode(studies: Studies, family: Family, null: float, approximate: bool) -> tuple[Array, Array]:
    """Return the design matrix and the observed outcomes, which are whole if all are counts."""
    kind = KINDS[studies.kind]
    estimate, se = empirical(studies)
    design = np.zeros((len(studies), d.COLUMNS))
    design[:, d.NULL] = null
    if family.cells is None or kind.families[0].cells is None:
        design[:, d.SE] = se
        return design, estimate
    cells = family.cells(studies)
    statistic = kind.families[0].cells(studies)
    counted = design.copy()
    counted[:, d.LIKELIHOOD : d.STATISTIC] = d.block(cells, len(studies))
    counted[:, d.LINKED] = cells.linked
    counted[:, d.STATISTIC : d.NULL] = d.block(statistic, len(studies))
    counted[:, d.APPROXIMATE] = approximate
    if statistic.linked:
        counted[:, d.EVENTS] = events(studies)
        counted[:, d.TREATED] = studies["n1"]
        counted[:, d.CONTROL] = studies["n0"]
    counts = studies[kind.columns[0]]
    if family.errors is None:
        return counted, counts.astype(np.int64)
    design[:, d.SE] = family.errors(studies)
    normal = design[:, d.SE] > 0
    return np.where(normal[:, None], design, counted), np.where(normal, estimate, counts)
