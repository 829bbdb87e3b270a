"""Columns of the sheet that move a study's mean effect."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmm_pb.data.grid import text_of
from glmm_pb.studies.studies import Cell, Ranked, Studies, other_columns
from glmm_pb.support.advice import option
from glmm_pb.support.arrays import Array, Mask
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import count_of, did_you_mean, only_if, some

MAX_TERMS = 30
_OPERATORS = "+:*()"


class Category(NamedTuple):
    """A category whose effect has no finite estimate."""

    column: str
    name: str
    members: Mask
    # -1 or 1 if every count is at that end of its range, and NaN if none tells anything.
    place: float

    @property
    def is_empty(self) -> bool:
        """Whether its studies tell nothing, so that it has no term."""
        return math.isnan(self.place)


@dataclass(frozen=True, eq=False)
class Moderators:
    """A column of `matrix` for each term. A study's mean is theta plus its row's terms."""

    matrix: Array
    terms: tuple[str, ...] = ()
    # How a reader would name each term, and the mean that was taken out of it.
    meanings: tuple[str, ...] = ()
    centres: tuple[float, ...] = ()
    # The sheet's columns that were used.
    columns: tuple[str, ...] = ()
    # The columns that each term is made of.
    sources: tuple[tuple[str, ...], ...] = ()
    # Whether the terms are subgroups' own means, which leaves theta at 0.
    replace_theta: bool = False
    unbounded: tuple[Category, ...] = ()

    def __len__(self) -> int:
        return len(self.terms)

    @property
    def units(self) -> Array:
        """How far a coefficient of 1 moves a typical study."""
        return np.ones(len(self)) if self.replace_theta else self.matrix.std(axis=0)

    @property
    def unit_covariance(self) -> Array:
        """A covariance of the coefficients under which each moderator moves a typical study by 1.

        Among terms that share a column it is Zellner's, which does not depend on how they are
        coded. So no category is special. Moderators that share no term are independent.
        """
        known = np.ones(len(self.matrix), dtype=bool)
        for category in self.unbounded:
            known &= ~(category.members & category.is_empty)
        shared = np.array([[bool({*a} & {*b}) for b in self.sources] for a in self.sources])
        related = np.linalg.matrix_power(shared, len(self))
        return np.linalg.inv(np.cov(self.matrix[known], rowvar=False, bias=True) * related)


def header_in(typed: str, columns: Mapping[str, object], option: str) -> str:
    """Return the header that a user typed for an option, in any case."""
    found = [name for name in columns if name == typed]
    found = found or [name for name in columns if name.casefold() == typed.casefold()]
    if len(found) == 1:
        return found[0]
    known = (
        f"The other columns are {some(columns, quoted=True)}." if columns else "It has no other."
    )
    raise InputError(
        f'The sheet has no column "{typed}" for {option}.{did_you_mean(typed, columns)} {known}'
    )


def _values(studies: Studies, name: str, as_groups: bool) -> pd.Series:
    """Return a column as numbers or as categories, if every study has a value and they vary."""
    cells: Sequence[Cell] = other_columns(studies)[name]
    pairs = list(zip(studies.labels, cells, strict=True))
    if blank := [label for label, cell in pairs if cell is None]:
        raise InputError(
            f'Column "{name}" has a missing value, or more than one value, for '
            f"{some(blank)}. Fill it in, or leave those studies out with ",
            option("exclude"),
            ".",
        )
    words = [f'{label} ("{cell}")' for label, cell in pairs if isinstance(cell, str)]
    if words and not as_groups and 2 * len(words) <= len(cells):
        raise InputError(
            f'Column "{name}" holds numbers, but not for {some(words)}. Correct that, or write '
            f"C({name}) to take every value as a category."
        )
    if words or as_groups:
        # "Mild" and "mild" are one category, under its first spelling.
        spelt: dict[str, str] = {}
        texts = [spelt.setdefault(" ".join(x.casefold().split()), x) for x in map(text_of, cells)]
        ranks = {text_of(cell): cell.rank for cell in cells if isinstance(cell, Ranked)}
        categories = sorted(spelt.values(), key=str.casefold if words else float)
        categories.sort(key=lambda category: ranks.get(category, 0))
        values = pd.Series(pd.Categorical(texts, categories))
    else:
        values = pd.Series(cells, dtype=float)
    if values.nunique() < 2:
        raise InputError(f'Column "{name}" is constant: every study has "{text_of(cells[0])}".')
    return values


def _translate(formula: str, columns: Mapping[str, object]) -> tuple[str, list[tuple[str, str]]]:
    """Return the formula in names of our own, and each name's function and header.

    formulaic runs as Python whatever it does not know, so it never sees the user's text.
    """
    headers = "|".join(map(re.escape, sorted(columns, key=len, reverse=True))) or "(?!)"
    name = rf"`[^`]+`|(?:{headers})(?=\s*(?:[+:*)]|$))|[^+:*()`\s][^+:*()`]*"
    token = re.compile(
        rf"\s*(?:(?P<function>C|log)\(\s*(?P<inner>{name})\s*\)|(?P<name>{name})|(?P<sign>[+:*()]))"
    )
    text = formula.strip().removeprefix("~")
    words: list[str] = []
    factors: list[tuple[str, str]] = []
    while text.strip():
        match = token.match(text)
        follows_name = bool(words) and words[-1] not in "+:*("
        if match is None or (follows_name and match["sign"] in (None, "(")):
            raise InputError(
                f"moderators = {formula!r} cannot be read. Join headers with +, : or *, as in "
                '"dose + age". C(name) and log(name) are the only functions.'
            )
        text = text[match.end() :]
        if match["sign"]:
            words.append(match["sign"])
            continue
        typed = (match["inner"] or match["name"]).strip().strip("`")
        factor = match["function"] or "", header_in(typed, columns, "moderators")
        factors += only_if(factor not in factors, [factor])
        words.append(f"x{factors.index(factor)}")
    return " ".join(words), factors


def _require_two(count: int, empty: Sequence[Category]) -> None:
    if count < 2:
        names = some((category.name for category in empty), quoted=True)
        raise InputError(
            f'In column "{empty[0].column}", no study of {names} has events that inform the '
            "effect, which leaves nothing to compare. Leave it out."
        )


def _require_estimable(matrix: Array, terms: Sequence[str], informative: Mask, spare: int) -> None:
    needed = len(terms) + spare
    if informative.sum() < needed or len(terms) > MAX_TERMS:
        raise InputError(
            f"There are too few studies for {count_of(len(terms), 'term')} ({some(terms)}): "
            f"{informative.sum()} inform the effect, and it takes {needed}. Use fewer terms, and "
            f"at most {MAX_TERMS}."
        )
    used = matrix[informative]
    used = used / np.maximum(np.abs(used).max(axis=0), 1e-300)
    for k in range(used.shape[1]):
        if np.linalg.matrix_rank(used[:, : k + 1], tol=1e-8) <= k:
            term = terms[k - (used.shape[1] - len(terms))]
            raise InputError(
                f'"{term}" cannot be estimated. Among the studies with events it is constant, or '
                "collinear with the terms before it. Leave it out."
            )


def _unbounded(name: str, values: pd.Series, places: Array) -> list[Category]:
    """Return the categories in which no count, or every one at the same end, informs the effect."""
    if values.dtype == float and values.nunique() > 2:
        return []
    found = []
    for value in values.unique():
        members = np.asarray(values == value)
        known = set(places[members & ~np.isnan(places)])
        if len(known) < 2 and 0 not in known:
            found.append(Category(name, text_of(value), members, max(known, default=math.nan)))
    # If that is true of all, it is the pooled effect that has no estimate.
    return found if len(found) < values.nunique() else []


def from_formula(studies: Studies, formula: str, places: Array) -> Moderators:
    """Return the terms of a formula, each centred on its mean. Categories face their first.

    `places` are those of `Problem`. A category with no finite estimate is never the first, and
    has no part in the mean, which it would carry off to infinity.
    """
    from formulaic import model_matrix  # Slow to import, and most analyses have no moderator.
    from formulaic.errors import FormulaicError

    safe, factors = _translate(formula, other_columns(studies))
    frame = pd.DataFrame(index=range(len(studies)))
    informative = ~np.isnan(places)
    unbounded: list[Category] = []
    for k, (function, name) in enumerate(factors):
        values = _values(studies, name, function == "C")
        if function == "log" and (values.dtype != float or values.min() <= 0):
            raise InputError(f'log({name}) needs numbers above zero in column "{name}".')
        lost = _unbounded(name, values, places)
        unbounded += lost
        if lost and values.dtype != float:
            last = [category.name for category in lost]
            order = sorted(values.cat.categories, key=lambda category: category in last)
            values = values.cat.reorder_categories(order)
        frame[f"x{k}"] = np.log(values) if function == "log" else values
    # Levels go in by number too, so that the terms' names can be taken apart.
    coded = frame.apply(lambda x: x if x.dtype == float else x.cat.codes.astype("category"))
    try:
        matrix = model_matrix(safe, coded, context={}).drop(columns="Intercept")
    except (FormulaicError, KeyError, ValueError) as error:
        raise InputError(f'moderators = {formula!r} is no formula. Try "dose + age".') from error
    if not len(matrix.columns):
        raise InputError("moderators is empty. Name a column, or leave it out.")
    if empty := [category for category in unbounded if category.is_empty]:
        elsewhere = ~np.any([category.members for category in empty], axis=0)
        matrix = matrix.loc[:, matrix[elsewhere].nunique() > 1]
        _require_two(len(matrix.columns) + 1, empty)
    bounded = ~np.any(
        [np.zeros(len(studies)), *(category.members for category in unbounded)], axis=0
    )

    def described(part: str) -> tuple[str, str]:
        k, *category = map(int, re.findall(r"\d+", part))
        function, name = factors[k]
        if not category:
            name = f"log({name})" if function == "log" else name
            return name, f"{name}, per unit"
        categories = frame[f"x{k}"].cat.categories
        against = only_if("T." in part, f" against {categories[0]}")
        return f"{name}[{categories[category[0]]}]", f"{name}: {categories[category[0]]}{against}"

    parts = [list(map(described, column.split(":"))) for column in matrix.columns]
    terms = tuple(":".join(term for term, _ in each) for each in parts)
    values = matrix.to_numpy(float)
    centres = values[bounded if bounded.any() else slice(None)].mean(axis=0)
    with_mean = np.column_stack([np.ones(len(values)), values - centres])
    _require_estimable(with_mean, terms, informative, 2)
    return Moderators(
        values - centres,
        terms,
        tuple(" × ".join(meaning for _, meaning in each) for each in parts),
        tuple(centres.tolist()),
        tuple(dict.fromkeys(name for _, name in factors)),
        tuple(
            tuple(factors[int(k)][1] for k in re.findall(r"x(\d+)", column))
            for column in matrix.columns
        ),
        unbounded=tuple(unbounded),
    )


def default_groups(studies: Studies) -> str:
    """Return the header of the data's own subgroups, as a Cochrane analysis has."""
    columns = other_columns(studies)
    own = [name for name in columns if name.casefold() == "subgroup" and any(columns[name])]
    if not own:
        usable = [name for name, cells in columns.items() if 1 < len(set(cells)) <= len(cells) / 2]
        offer = only_if(usable, f", such as {some(usable, quoted=True)}")
        raise InputError(
            "These data name no subgroups. Give their column as ", option("by"), f"{offer}."
        )
    return own[0]


def from_groups(studies: Studies, by: str, places: Array) -> Moderators:
    """Return a term for each subgroup, in the order in which they appear."""
    name = header_in(by, other_columns(studies), "by")
    groups = _values(studies, name, True)
    unbounded = tuple(_unbounded(name, groups, places))
    empty = [category for category in unbounded if category.is_empty]
    terms = tuple(
        x for x in dict.fromkeys(groups) if x not in [category.name for category in empty]
    )
    _require_two(len(terms), empty)
    matrix = np.column_stack([groups == term for term in terms]).astype(float)
    _require_estimable(matrix, terms, ~np.isnan(places), 1)
    centres = (math.nan,) * len(terms)
    return Moderators(
        matrix, terms, terms, centres, (name,), replace_theta=True, unbounded=unbounded
    )


def as_contrasts(groups: Moderators, studies: Studies) -> Moderators:
    """Return subgroups as centred terms for all but one, so that theta is the average study's.

    They are put in the order of their numbers, so that neither their names nor the order of the
    rows can change a sampler's draws.
    """
    numbers = np.transpose(studies._values)
    keys = [sorted(numbers[members == 1].tolist()) for members in groups.matrix.T]
    kept = sorted(range(len(groups)), key=keys.__getitem__)[1:]
    in_any = groups.matrix.any(axis=1)
    matrix = groups.matrix[:, kept] - groups.matrix[in_any][:, kept].mean(axis=0)
    terms = tuple(groups.terms[k] for k in kept)
    return Moderators(
        matrix * in_any[:, None],
        terms,
        terms,
        columns=groups.columns,
        sources=(groups.columns,) * len(terms),
        unbounded=tuple(category for category in groups.unbounded if category.is_empty),
    )
