"""Stacked, multiply imputed copies of a trial's rows."""

import re

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells, identifiers
from bayes_mrct.data.analysis_set import AnalysisSet
from bayes_mrct.data.columns import Columns
from bayes_mrct.data.grouping import codes_of, combined
from bayes_mrct.errors import InputError, listing

#: mice and Stata give this number to the data before imputation.
_ORIGINAL = "0"
#: The names that PROC MI, mice, Stata, ADaM files and rbmi's users give to the copies' numbers.
_NAME = re.compile(r"imp(utation)?(id|no|nr|n|num|number)?|imputnm|mim")


def likely_column(columns: Columns) -> str | None:
    """A column whose name and values suggest that it numbers imputed copies."""
    for name in columns.names:
        if _NAME.fullmatch(identifiers.letters(name)):
            sizes = np.bincount(codes_of(columns, name) + 1)[1:]
            if len(sizes) > 1 and sizes.min() > 1 and np.ptp(sizes) == 0:
                return name
    return None


def find_copies(kept: AnalysisSet) -> dict[str, Array]:
    """Each imputed copy's label, with its places among the kept rows.

    Copy 0 is passed over if it has missing values that the others lack.
    """
    view, name = kept.columns, kept.options["imputation"]
    if kept.options["absent"] == "no-event":
        raise InputError(
            'absent = "no-event" cannot be combined with `imputation`. Give every subject a row in '
            "every copy."
        )
    column = view.column(name)
    column.refuse(column.missing, "missing values", "Give every row the number of its copy.")
    codes, labels = column.labels()
    if _ORIGINAL in labels and len(labels) > 1:
        original = codes == labels.index(_ORIGINAL)
        gaps = (view.column(other).missing for other in view.names)
        if any(gap[original].any() and not gap[~original].any() for gap in gaps):
            codes = np.where(original, -1, codes)
    copies = {label: np.flatnonzero(codes == code) for code, label in enumerate(labels)}
    copies = {label: rows for label, rows in copies.items() if len(rows)}
    if len(copies) < 2:
        raise InputError(
            f"{column.title} holds only one imputed copy, {listing(copies)}, and Rubin's rules "
            "need at least two. Stack all the copies in one table, and check `where`."
        )
    _refuse_other_patients(kept, copies)
    return copies


def _refuse_other_patients(kept: AnalysisSet, copies: dict[str, Array]) -> None:
    """Every copy must have as many rows of each subject, in the same region and arm."""
    assert kept.arm is not None
    keys = [kept.unpooled, kept.arm]
    if kept.patient_key is not None:
        keys.append(kept.patient_key.codes(kept.columns))
    key = combined(keys)
    (first, own), *others = copies.items()
    expected = cells.tally(key[own], key.max() + 1)
    for label, rows in others:
        if (differs := cells.tally(key[rows], len(expected)) != expected).any():
            marked = np.zeros(len(key), bool)
            marked[own], marked[rows] = differs[key[own]], differs[key[rows]]
            regions = listing(kept.regions[code] for code in np.unique(kept.region[marked]))
            kept.columns.refuse(
                marked,
                None,
                f"the imputed copies {first} and {label} of {kept.options['imputation']!r} differ "
                f"in their patients, or in the patients' regions or arms, in {regions}",
                "Every copy must hold the same patients. Check how the copies were stacked, and "
                "that `where` uses no imputed column.",
            )
