"""Rows that belong together, and the weight that each gets in the likelihood."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from glmm_pb.data.grid import text_of
from glmm_pb.kernels import design as d
from glmm_pb.problem.moderators import header_in
from glmm_pb.studies.studies import Studies, other_columns
from glmm_pb.support.advice import option
from glmm_pb.support.arrays import Array, Index
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import some

# The estimate is pulled towards 1, the safe side, as if by so many clusters.
_PULL = 3


@dataclass(frozen=True, eq=False)
class Clusters:
    """Each row's cluster, from a column of the sheet, and the correlation inside one."""

    column: str
    names: tuple[str, ...]
    # Each row's place among the names.
    of_row: Index
    correlation: float = np.nan

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def weights(self) -> Array:
        """Each row's weight, which leaves its cluster the information that it has about θ."""
        size = np.bincount(self.of_row)[self.of_row]
        return np.where(size > 1, 1 / (1 + (size - 1) * self.correlation), 1.0)


def clusters_of(studies: Studies, column: str) -> Clusters:
    """Return the clusters that a column names, which may be that of the labels."""
    labels = studies._label_cells or studies.labels
    header = dict(studies.columns).get("study", "study")
    columns = {header: labels, **other_columns(studies)}
    if column == "study":
        columns.setdefault("study", labels)
    column = header_in(column, columns, "cluster")
    cells = columns[column]
    if blank := [x for x, cell in zip(studies.labels, cells, strict=True) if cell is None]:
        raise InputError(
            f'Column "{column}" names no cluster for {some(blank)}. Fill it in, or leave those '
            "rows out with ",
            option("exclude"),
            ".",
        )
    # "Smith" and "smith" are one cluster, under its first spelling.
    spelt: dict[str, str] = {}
    texts = [spelt.setdefault(" ".join(x.casefold().split()), x) for x in map(text_of, cells)]
    of_row, names = pd.factorize(np.array(texts, dtype=object))
    if len(names) < 2:
        raise InputError(
            f'Column "{column}" puts every row in one cluster, "{names[0]}", and a meta-analysis '
            "needs at least two."
        )
    return Clusters(column, tuple(names), of_row)


def _residuals(
    design: Array, observed: Array, terms: Array, rough: tuple[Array, Array], common: bool
) -> Array:
    """Return each row's score for θ over the root of its information, or NaN if it has none.

    They are taken at the unweighted maximum, with normal true effects and no selection.
    """
    from glmm_pb.kernels.observed import log_outcomes  # numba is slow to import.

    estimate, se = rough
    # With orthonormal columns and this unit, every parameter moves the fit about equally.
    basis = scipy.linalg.orth(np.column_stack([np.ones(len(se)), terms])) * np.sqrt(len(se))
    unit = float(np.hypot(np.std(estimate), np.median(se)))
    centre = basis @ (basis.T @ estimate) / len(se)

    def at(point: Array, shift: float = 0.0) -> Array:
        mean = centre + unit * (basis @ point[1:] + shift)
        return log_outcomes(design, observed, mean[None], unit * point[:1])[0]

    def loss(point: Array) -> tuple[float, Array]:
        value, by_mean, by_tau = at(point).T
        return -value.sum(), -unit * np.append(by_tau.sum(), by_mean @ basis)

    most = 0.0 if common else 5.0 if design[:, d.SE].all() else min(5.0, 0.9 * d.MAX_TAU / unit)
    bounds = [(0.0, most), *[(-5.0, 5.0)] * basis.shape[1]]
    settings = {"jac": True, "bounds": bounds, "options": {"ftol": 1e-14, "gtol": 1e-9}}
    starts = (np.append(share * most, np.zeros(basis.shape[1])) for share in (0.02, 0.2))
    climbs = [scipy.optimize.minimize(loss, start, **settings) for start in starts]
    best = min(climbs, key=lambda climb: climb.fun).x
    step = 1e-4
    information = (at(best, -step) - at(best, step))[:, 1] / (2 * step * unit)
    return at(best)[:, 1] / np.sqrt(np.where(information * unit**2 > 1e-8, information, np.nan))


def estimate_correlation(
    of_row: Index,
    design: Array,
    observed: Array,
    terms: Array,
    rough: tuple[Array, Array],
    *,
    common: bool,
) -> float:
    """Return the correlation of the rows in a cluster. `rough` is each one's estimate and se."""
    residuals = pd.Series(_residuals(design, observed, terms, rough, common), of_row).dropna()
    by_cluster = residuals.groupby(level=0)
    sizes = by_cluster.size()
    several = int((sizes > 1).sum())
    total = float(np.mean(residuals**2)) if several else 0.0
    if total < 1e-12:
        return 1.0
    within = np.sum((residuals - by_cluster.transform("mean")) ** 2) / np.sum(sizes - 1)
    return float((several * np.clip(1 - within / total, 0, 1) + _PULL) / (several + _PULL))
