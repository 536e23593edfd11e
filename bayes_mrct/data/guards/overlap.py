"""Tables of counts or estimates whose rows cover the same patients more than once."""

import re
from collections.abc import Sequence

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data import regions
from bayes_mrct.data.columns import Columns
from bayes_mrct.data.grouping import codes_of, combined, varies_within
from bayes_mrct.data.guards.repeats import describe_column, is_structural
from bayes_mrct.data.identifiers import letters
from bayes_mrct.data.rows import Rows
from bayes_mrct.errors import DataWarning, InputError, listing

_SAME_PATIENTS = re.compile(
    r"(outcome|endpoint|event|ae)(name|type|term|code)|outcome|endpoint|aedecod|aebodsys|soc"
    r"|preferredterm|(analysis)?population|analysis(set)?|week|month|timepoint|cutoff"
)
#: The levels of the subgroup factors that a paper's forest plot usually has beside the region.
_FACTORS = {
    "sex": re.compile(r"(sex\W*|gender\W*)?(males?|females?|men|women)", re.IGNORECASE),
    "age": re.compile(r"age\b.*\d.*|.*\d\s*(y|yrs?|years?)\b.*|[<>≤≥]=?\s*\d\d", re.IGNORECASE),
    "yes or no": re.compile(r"(.*\W)?(yes|no)", re.IGNORECASE),
}
#: A total may be for a slightly smaller analysis set. Rows that exceed it by more are refused.
_SLACK = 1.05
#: Rows with fewer patients than this are often equal by chance.
_LARGE = 10


def check_counts(rows: Rows, used: Sequence[str], events: Array, total: Array | None) -> None:
    """Refuse a table of counts in which a region and arm has the same patients in several rows.

    Without ``total`` the rows may be single patients, so only a clear table of totals is refused.
    """
    groups = rows._table_cell
    count = np.count_nonzero(np.bincount(groups))
    if count == len(rows) or (total is None and (rows.id_column or len(rows) > 50 * count)):
        return
    used = [rows.resolve(name) for name in used]
    codes = {name: codes_of(rows, name) for name in rows.names}
    telling = [name for name in codes if name not in used and varies_within(groups, codes[name])]
    for name in telling:
        once_each = combined([groups, codes[name]]).max() + 1 == len(rows)
        named = is_structural(name) or _SAME_PATIENTS.fullmatch(letters(name))
        has_total = any(map(regions.is_total, rows.column(name).quietly().labels()[1]))
        is_table = total is not None or (once_each and 2 * codes[name].max() < len(rows))
        if (named or has_total) and is_table:
            raise InputError(
                f"{rows.source} has several rows of counts for one region and arm, which differ in "
                f"{describe_column(rows, name)}. Adding them up would count the same patients more "
                "than once. Choose the rows to analyse with `where`. If the rows are for "
                f"different patients, rename the column {name!r}."
            )
    whole = combined(codes.values())
    sizes = np.bincount(whole)
    large = (events if total is None else total) >= _LARGE
    if (copied := (sizes[whole] > 1) & large).any():
        doubled = len(sizes) > 3 and sizes.min() > 1 and large.all()
        if doubled or (len(sizes) == count and (total is not None or sizes.min() > 1)):
            remedy = "Adding them up would count the same patients twice. Remove the copies."
            rows.refuse(copied, None, "rows of counts that are copies of each other", remedy)
        if total is not None:
            _warn(rows, f"has {copied.sum():,} rows of counts that are copies of each other")
        return
    alike = total is not None and np.ptp(total) and not varies_within(groups, total.astype(int))
    if alike and telling and large.all():
        apart = listing(map(repr, telling), most=3)
        _warn(rows, f"has rows that differ in {apart} but have the same total in each arm")


def _warn(rows: Rows, finding: str) -> None:
    rows.warnings.append(
        DataWarning(
            f"{rows.source} {finding}. The rows were taken to be for different patients. If the "
            "same patients are in several rows, choose the rows to analyse with `where`."
        )
    )


def _stated(totals: Columns | None, column: str) -> Array | None:
    """A column's numbers in the rows for the whole trial, if they can all be read."""
    try:
        values = None if totals is None else totals.column(column).quietly().numbers()
    except InputError:
        return None
    return None if values is None or np.isnan(values).any() else values


def check_total(
    rows: Rows, column: str | None, patients: Array | None, unit: str = "patients"
) -> None:
    """Compare the regions' patients, or events, with the table's own row for the whole trial.

    Where there is no such row, look for the labels of other subgroup factors among the regions.
    """
    stated = _stated(rows.totals, column) if column else None
    if stated is not None and patients is not None:
        assert rows.totals is not None
        whole = np.bincount(codes_of(rows.totals, rows.region_column), stated).max()
        finding = (
            f"has rows that add up to {patients.sum():,.0f} {unit}, but its row for the whole "
            f"trial has {whole:,.0f}"
        )
        if patients.sum() > _SLACK * whole:
            raise InputError(
                f"{rows.source} {finding}, so the subgroups overlap. Each patient must be in one "
                "row only. Choose the levels of one factor with `where`, as in "
                f'where = {{ "{rows.region_column}" = ["Europe", "Asia"] }}.'
            )
        if patients.sum() > whole:
            _warn(rows, finding)
        return
    labels = rows.column(rows.region_column, keep_na=True).quietly().labels()[1]
    if factor := other_factor(labels):
        _warn(rows, factor)


def other_factor(labels: Sequence[str]) -> str | None:
    """Describe the levels of a second subgroup factor among some labels, if there is one."""
    for factor, levels in _FACTORS.items():
        if 2 <= len(found := list(filter(levels.fullmatch, labels))) <= len(labels) - 2:
            return f"has subgroups by {factor} ({listing(found, most=4)}) beside other subgroups"
    return None
