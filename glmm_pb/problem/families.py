"""The choice of a within-study model among a kind's, and its encoding for the kernels."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from glmm_pb.kernels import design as d
from glmm_pb.studies.kinds import KINDS, MEASURES, measures_of
from glmm_pb.studies.kinds.estimates import ESTIMATE
from glmm_pb.studies.kinds.kind import Family
from glmm_pb.studies.kinds.means import STANDARDISED_ESTIMATE
from glmm_pb.studies.studies import Studies, events, other_columns
from glmm_pb.support.arrays import Array, Mask
from glmm_pb.support.errors import InputError, require_choice
from glmm_pb.support.text import listing

# The ratios whose logs estimates can be.
RATIOS = {"OR": "odds ratio", "RR": "risk ratio", "HR": "hazard ratio"}
# A header that could give a number of subjects, such as "n1i", "N control" or "Sample size".
_SIZE = re.compile(r"n[012tce]?i?|n[\W_].*|.*[\W_]n|.*(size|total).*", re.IGNORECASE)
# Sizes fit the standard errors if they typically imply them to within a tenth.
_AGREE = 0.1


def model_names() -> list[str]:
    """Return the name of every model."""
    return list(dict.fromkeys(x.name for kind in KINDS.values() for x in kind.families))


def measured(kind: str, measure: str | None) -> str:
    """Return the kind of data that `measure` makes of this one."""
    if measure is None:
        return kind
    require_choice("measure", measure, {**MEASURES, **RATIOS})
    if measure not in measures_of(kind):
        arms = "events and totals" if measure in RATIOS else "means and SDs"
        needs = f"{arms} in two arms, or estimates" if measure in MEASURES else "estimates"
        raise InputError(
            f"measure = {measure!r} needs {needs}, but these data give the "
            f"{KINDS[kind].natural}. Leave it out."
        )
    return MEASURES[measure]


def size_columns(studies: Studies) -> list[str]:
    """Return the sheet's other columns that give the sizes behind standardised estimates.

    They are those of two arms or of both together, and must fit the standard errors.
    """
    if studies.kind != STANDARDISED_ESTIMATE.name:
        return []
    sizes = {
        name: cells
        for name, cells in other_columns(studies).items()
        if _SIZE.fullmatch(name) and all(isinstance(x, float) and x > 1 for x in cells)
    }
    for names in (*combinations(sizes, 2), *combinations(sizes, 1)):
        implied = _from_sizes(studies, names)
        if np.median(np.abs(np.log(implied / _without_g(studies)))) < _AGREE:
            return list(names)
    return []


def _from_sizes(studies: Studies, names: Sequence[str]) -> Array:
    sizes = np.array([other_columns(studies)[name] for name in names], dtype=float)
    return np.sqrt(np.sum(1 / sizes, axis=0) if names[1:] else 4 / sizes[0])


def _without_g(studies: Studies) -> Array:
    """Return each standard error of Hedges' g, less the part that g itself adds in equal arms."""
    return studies["se"] / np.sqrt(1 + studies["estimate"] ** 2 / 8)


def _as_stated(studies: Studies, measure: str) -> Studies:
    """Return estimates as the measure that the user says they are."""
    known = studies._ratio
    if known and (measure not in RATIOS or known in set(RATIOS.values()) - {RATIOS[measure]}):
        raise InputError(
            f"measure = {measure!r} does not fit the sheet, which gives each study's {known}. "
            "Leave it out."
        )
    if measure != "SMD":
        return replace(studies, _ratio=RATIOS.get(measure, ""))
    stated = replace(studies, kind=STANDARDISED_ESTIMATE.name)
    names = size_columns(stated)
    precision = _from_sizes(studies, names) if names else _without_g(studies)
    return replace(stated, _values=(*studies._values, tuple(precision.tolist())))


def as_measure(studies: Studies, measure: str | None) -> Studies:
    """Return the studies, of the kind that `measure` makes them."""
    if measure is not None and studies.kind == ESTIMATE.name:
        require_choice("measure", measure, {**MEASURES, **RATIOS})
        return _as_stated(studies, measure)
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
    design[:, d.WEIGHT] = 1.0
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
