"""The within-study models. Each is a declaration of its cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from glmm_pb.data.kinds import KINDS, MEASURES
from glmm_pb.data.studies import Studies, events, sizes
from glmm_pb.kernels import design as d
from glmm_pb.kernels.design import Cells
from glmm_pb.problem.smoothing import smoothed_errors
from glmm_pb.support.arrays import Array, Mask
from glmm_pb.support.errors import InputError, require_choice
from glmm_pb.support.text import listing

# From this risk, conditioning on a trial's events misjudges the noise in its risk ratio.
COMMON_RISK = 0.1


def _table(s: Studies) -> Cells:
    return Cells(rising=(0.0, s["n0"] - events(s)), falling=(s["n1"], events(s)))


def _table_of_risks(s: Studies) -> Cells:
    return replace(_table(s), linked=True)


def _share_of_subjects(s: Studies) -> Cells:
    return Cells(rising=(0.0,), falling=(events(s),), offset=np.log(s["n1"] / s["n0"]))


def _share_of_time(s: Studies) -> Cells:
    return Cells(rising=(0.0,), falling=(events(s),), offset=np.log(s["t1"] / s["t0"]))


def _binomial(s: Studies) -> Cells:
    return Cells(rising=(0.0,), falling=(s["n"],))


def _poisson(s: Studies) -> Cells:
    return Cells(rising=(0.0,), offset=np.log(s["t"]))


@dataclass(frozen=True)
class Family:
    """A model of one study's outcome given its true effect. With no `cells`, it is normal."""

    name: str
    kind: str
    title: str
    cells: Callable[[Studies], Cells] | None
    # A normal model's standard errors, if they are not the studies' own.
    errors: Callable[[Studies], Array] | None = None
    # Whether it replaces the kind's default where events are common.
    for_common_events: bool = False


# The first family of each kind is its default, and its cells define the t statistic.
FAMILIES = (
    Family("hn", "odds_ratio", "hypergeometric-normal", _table),
    Family("bn", "odds_ratio", "binomial-normal", _share_of_subjects),
    Family("hn", "risk_ratio", "hypergeometric-normal", _table_of_risks),
    Family("bn", "risk_ratio", "binomial-normal", _share_of_subjects),
    Family("sn", "risk_ratio", "smoothed normal-normal", None, smoothed_errors, True),
    Family("bn", "proportion", "binomial-normal", _binomial),
    Family("pn", "rate", "Poisson-normal", _poisson),
    Family("bn", "rate_ratio", "binomial-normal", _share_of_time),
    *(Family("nn", kind, "normal-normal", None) for kind in KINDS),
)
MODELS = tuple(dict.fromkeys(family.name for family in FAMILIES))


def measured(kind: str, measure: str | None) -> str:
    """Return the kind of data that `measure` makes of this one."""
    if measure is None:
        return kind
    require_choice("measure", measure, MEASURES)
    if kind not in MEASURES.values():
        raise InputError(
            f"measure = {measure!r} needs events and totals in two arms, but these data give the "
            f"{KINDS[kind].natural}. Leave it out."
        )
    return MEASURES[measure]


def as_measure(studies: Studies, measure: str | None) -> Studies:
    """Return the studies, of the kind that `measure` makes them."""
    return replace(studies, kind=measured(studies.kind, measure))


def family_of(kind: str, model: str | None) -> Family:
    """Return the family called `model` for this kind of data, or the default one."""
    suitable = {family.name: family for family in FAMILIES if family.kind == kind}
    if model is None:
        return next(iter(suitable.values()))
    require_choice("model", model, MODELS)
    if model not in suitable:
        raise InputError(
            f"model = {model!r} does not suit the {KINDS[kind].natural} of data with columns "
            f"{' '.join(KINDS[kind].columns)}. "
            f"Use {listing(list(suitable), last='or')}."
        )
    return suitable[model]


def typical_risk(studies: Studies) -> float:
    """Return the risk in both arms together, in the trial of a typical event."""
    counts = events(studies)
    return float(counts @ (counts / sizes(studies)) / max(counts.sum(), 1))


def family_for(studies: Studies, model: str | None) -> Family:
    """Return the family called `model`, or else the one that holds for these studies."""
    for family in FAMILIES if model is None else ():
        if (
            family.for_common_events
            and family.kind == studies.kind
            and typical_risk(studies) >= COMMON_RISK
        ):
            return family
    return family_of(studies.kind, model)


def _counts(studies: Studies) -> Array:
    return studies[KINDS[studies.kind].columns[0]]


def _statistic_cells(studies: Studies) -> Cells:
    cells = family_of(studies.kind, None).cells
    assert cells is not None
    return cells(studies)


def _observed_cells(studies: Studies) -> tuple[Array, Array]:
    cells = _statistic_cells(studies)
    j = _counts(studies)
    values = np.array([j + a for a in cells.rising] + [b - j for b in cells.falling])
    return values, np.repeat([1.0, -1.0], [len(cells.rising), len(cells.falling)])


def has_zero_cell(studies: Studies) -> Array:
    """Say which studies need 0.5 added to their cells to have an estimate."""
    if studies.kind == "estimate":
        return np.zeros(len(studies), dtype=bool)
    return (_observed_cells(studies)[0] == 0).any(axis=0)


def is_informative(studies: Studies) -> Mask:
    """Say which studies tell anything of the effect."""
    if studies.kind == "estimate" or KINDS[studies.kind].one_group:
        return np.ones(len(studies), dtype=bool)
    # A trial in which everyone had an event does point to a risk ratio, of 1.
    return (events(studies) > 0) & (
        (events(studies) < sizes(studies)) | (studies.kind != "odds_ratio")
    )


def empirical(studies: Studies) -> tuple[Array, Array]:
    """Return each study's own estimate and standard error."""
    if studies.kind == "estimate":
        return studies["estimate"], studies["se"]
    if studies.kind == "risk_ratio":
        added = 0.5 * has_zero_cell(studies)
        y1 = studies["y1"] + added
        y0 = studies["y0"] + added
        n1 = studies["n1"] + 2 * added
        n0 = studies["n0"] + 2 * added
        return np.log(y1 * n0 / (y0 * n1)), np.sqrt((n1 - y1) / (y1 * n1) + (n0 - y0) / (y0 * n0))
    values, signs = _observed_cells(studies)
    values = values + 0.5 * has_zero_cell(studies)
    estimate = signs @ np.log(values) - _statistic_cells(studies).offset
    return estimate, np.sqrt((1 / values).sum(axis=0))


def encode(studies: Studies, family: Family, null: float, approximate: bool) -> tuple[Array, Array]:
    """Return the design matrix and the observed outcomes."""
    design = np.zeros((len(studies), d.COLUMNS))
    design[:, d.NULL] = null
    if family.cells is None:
        observed, se = empirical(studies)
        design[:, d.SE] = se if family.errors is None else family.errors(studies)
        return design, observed
    cells = family.cells(studies)
    design[:, d.LIKELIHOOD : d.STATISTIC] = cells.block(len(studies))
    design[:, d.LINKED] = cells.linked
    design[:, d.STATISTIC : d.NULL] = _statistic_cells(studies).block(len(studies))
    design[:, d.APPROXIMATE] = approximate
    if studies.kind == "risk_ratio":
        design[:, [d.EVENTS, d.TREATED, d.CONTROL]] = np.column_stack(
            [events(studies), studies["n1"], studies["n0"]]
        )
    return design, _counts(studies).astype(np.int64)
