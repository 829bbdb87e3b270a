"""`read_studies`: from any source to checked studies."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import IO, Any, TypeAlias

import pandas as pd

from glmm_pb.data.formats.sources import load
from glmm_pb.data.options import Reading
from glmm_pb.data.propose.book import book_of
from glmm_pb.data.rows.interpret import studies_of
from glmm_pb.studies.studies import Studies
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import count_of

Source: TypeAlias = Studies | pd.DataFrame | Mapping[str, Any] | str | os.PathLike[str] | IO[Any]


def read_source(source: Source, reading: Reading) -> Studies:
    """Do `read_studies`, given its options."""
    if not isinstance(source, Studies):
        return studies_of(book_of(load(source, reading), reading).layout(reading), reading)
    if replace(reading, clustered=False) != Reading():
        raise InputError("These studies are already read. Give the options with the file.")
    if len(source) < 2:
        raise InputError(f"There is {count_of(len(source), 'study')}. Give at least two.")
    return source


def read_studies(
    source: Source,
    *,
    columns: Mapping[str, str | int] | None = None,
    sheet: str | int | None = None,
    analysis: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    where: Mapping[str, Any] | None = None,
    control: str | Sequence[str] | None = None,
    subgroup: str | None = None,
    repeats: str | None = None,
    missing: Sequence[str] | None = None,
    treated: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] | None = None,
    round_counts: bool = False,
    unmeasured: str | Sequence[str] | None = None,
    header: bool | None = None,
    rows: str | Sequence[int] | None = None,
    reverse: str | Sequence[str] | Mapping[str, Any] | None = None,
) -> Studies:
    """Read and check the studies of a meta-analysis. docs/input.md shows the layouts.

    Parameters
    ----------
    source : path, "-", open file, DataFrame or dict of arrays
        A file may be CSV, TSV, xlsx, xls, ods, Stata, SPSS, R's rds or RData, or a RevMan or
        Cochrane export, zipped or not. "-" is standard input.
    columns : dict, optional
        The header for each role that is not recognised, such as ``{"y1": "deaths_drug"}``, or
        the column's number from 1.
    sheet : str or int, optional
        The name of a workbook's sheet, or its position from 0. It also chooses among the tables
        of an RData file or a zip.
    analysis : str, optional
        Which outcome to read: its name, or in a Cochrane export its number, such as "1.1".
    decimal : {".", ","}, optional
        The decimal mark, if the numbers do not show it.
    encoding : str, optional
        A text file's encoding, if the guess is wrong.
    where : dict, optional
        Use only the rows with this value, or one of a list of values, under each header.
    control : str or list of str, optional
        The name of the control arm, in a header or in a column that names the arms. If the sheet
        gives it no name, results call it by this one.
    subgroup : str, optional
        Which subgroup of a Cochrane analysis to read.
    repeats : {"keep", "combine", "sum"}, optional
        Take rows with one label as separate studies; add them up, counting a shared arm once; or
        add up every number, as for the strata of a study.
    missing : list of str, optional
        Codes that stand for a missing value, such as ``["-99"]``.
    treated : str or list of str, optional
        The name of the treated arm, likewise. Other arms are then left out.
    exclude : str or list of str, optional
        The labels of studies to leave out, or their places, such as "line 7".
    round_counts : bool
        Whether to round counts that are not whole, as imputed or cluster-adjusted ones may be.
    unmeasured : str or list of str, optional
        The labels or places of trials that never measured this outcome. They are left out, and
        so not taken to have withheld it.
    header : bool, optional
        Whether a first row that holds numbers is the header.
    rows : str or list of int, optional
        The numbers of the studies' rows, such as ``"3-9, 12"``, as a spreadsheet shows them. A
        DataFrame's rows count from 1. Given with `columns`, nothing is guessed.
    reverse : list of str or dict, optional
        The studies whose scale runs the other way: their labels or places, or a value under a
        header, such as ``{"Higher is better": "yes"}``. Their means and estimates change sign,
        and their events become their non-events.

    Returns
    -------
    Studies

    Raises
    ------
    InputError
        Listing every cell that cannot be read, or if the columns or rows could mean two things.

    Warns
    -----
    AnalysisWarning
        Naming each row that is left out, for a missing value or an arm with no subjects, and
        each study that may count twice or gave no result.

    Examples
    --------
    >>> import glmm_pb as pb
    >>> pb.read_studies({"events": [1, 0, 4], "total": [50, 35, 120]}).kind
    'proportion'
    """
    return read_source(source, Reading.among(locals()))
