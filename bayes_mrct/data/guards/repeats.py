"""Rows that are not one patient each: repeated subjects, copied rows and start-stop intervals."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells, identifiers
from bayes_mrct.data.column import Column
from bayes_mrct.data.columns import Columns
from bayes_mrct.data.grouping import codes_of, combined, varies_within
from bayes_mrct.data.identifiers import letters
from bayes_mrct.errors import DataWarning, InputError, listing

#: Columns that say what a row measures, and when. They are not personal, so errors quote them.
_STRUCTURE = re.compile(
    r"param(cd|n|eter)?|a?visit(n|num|name)?|atptn?|timepoint|anl\d\dfl|dtype|basetype|parcat\d+"
)
_SITE = re.compile(r"(site|cent(er|re)|clinic|hosp(ital)?|inv|study|trial)(id|no|num|number)?")
_START = re.compile(r"t?(start|entry|begin)(time|days?)?|time(start|0|1)|t[01]")
_STOP = re.compile(r"t?(stop|exit|end)(time|days?)?|time(stop|end|2)")
#: Copied rows are reported only if chance would give so many less often than this.
_BY_CHANCE = 1e-6
#: A column with fewer distinct values than this cannot show that rows are copies.
_FEWEST_VALUES = 20


def is_structural(name: str) -> bool:
    """Whether a column tells a subject's rows apart by design, as PARAMCD and AVISIT do."""
    return bool(_STRUCTURE.fullmatch(letters(name)))


def is_interval(name: str) -> bool:
    """Whether a column is named like the start or the end of an interval of follow-up."""
    return bool(_START.fullmatch(letters(name)) or _STOP.fullmatch(letters(name)))


def describe_column(columns: Columns, name: str) -> str:
    """A column's name for an error, with some of its values if it is a structural column."""
    if not is_structural(name):
        return name
    levels = cells.distinct(columns.column(name).cells)[1]
    return f"{name} ({listing((repr(cells.label(level)) for level in levels), most=4)})"


def refuse_repeats(
    columns: Columns, name: str, remedy: str, codes: Array, what: str = "subject"
) -> None:
    """Refuse a column whose values repeat, naming the columns that tell such rows apart."""
    repeated = (codes >= 0) & (np.bincount(codes + 1)[codes + 1] > 1)
    if not repeated.any():
        return
    # A sample of whole subjects is enough to see which columns vary within one.
    sampled = np.isin(codes, np.unique(codes[repeated])[:2000])
    sample = columns.take(sampled)
    groups = codes[sampled]
    telling = [other for other in columns.names if varies_within(groups, codes_of(sample, other))]
    telling.sort(key=lambda other: (other.upper() != "PARAMCD", not is_structural(other)))
    apart = (
        f"The rows differ in {'; '.join(describe_column(sample, one) for one in telling[:4])}."
        if telling
        else "The rows are copies of each other."
    )
    columns.refuse(repeated, name, f"more than one row per {what}", f"{apart} {remedy}")


def _id_columns(columns: Columns) -> list[str]:
    return list(filter(identifiers.names_subjects, columns.names))


def _repeats_of(columns: Columns, name: str, region: Array) -> int:
    """How many rows repeat an earlier subject. Each region or site may number its own from 1."""
    subjects = identifiers.subject_codes(columns.identifier(name).cells)
    known = subjects >= 0
    if subjects.max() + 1 == known.sum():
        return 0
    sites = [codes_of(columns, one) for one in columns.names if _SITE.fullmatch(letters(one))]
    return int(known.sum()) - len(pd.unique(combined([subjects, region, *sites])[known]))


def _variety(columns: Columns, name: str) -> int:
    """The number of distinct values in some rows from all over a column."""
    values = columns.column(name, keep_na=True).cells
    return len({x for x in values[:: 1 + len(values) // 200].tolist() if x == x})


def _copied_rows(columns: Columns, used: Sequence[str], groups: Array) -> int:
    """How many rows are copies of others, if there are too many to be alike by chance.

    The column with the most distinct values is the witness. Where one of its values occurs just
    two or three times, chance seldom puts all those rows in the same region and arm.
    """
    for names in (used, columns.names):
        variety, name = max(((_variety(columns, name), name) for name in names), default=(0, ""))
        if variety >= _FEWEST_VALUES:
            break
    else:
        return 0
    witness = codes_of(columns, name) + 1
    sizes = np.bincount(witness)
    sizes[0] = 0  # The missing values.
    few = (sizes > 1) & (sizes <= 3)
    # A column with few values, such as the site, may itself determine the region or the arm.
    shares = np.bincount(groups) / len(groups)
    chance = min(2 * shares @ shares, 0.75) if 3 * len(sizes) > len(witness) else 0.75

    def too_alike(codes: Array) -> bool:
        one = np.zeros(len(sizes), codes.dtype)
        one[witness] = codes
        alike = few & (np.bincount(witness, codes != one[witness]) == 0)
        return bool(special.bdtrc(alike.sum() - 1, few.sum(), chance) < _BY_CHANCE)

    if not few.any() or not too_alike(groups):
        return 0
    whole = combined(codes_of(columns, name) for name in columns.names)
    return len(whole) - int(whole.max()) - 1 if too_alike(whole) else 0


def warn_of_repeats(
    columns: Columns, used: Sequence[str], region: Array, arm: Array, *, has_id: bool
) -> list[DataWarning]:
    """Signs of several outcomes, or of repeated subjects where no column is given as ``id``."""
    texts = []
    ids = _id_columns(columns)
    mixed = r"paramcd" if has_id or ids else r"param(cd|eter)?|a?visit(name)?|timepoint"
    for name in (x for x in columns.names if re.fullmatch(mixed, letters(x)) and x not in used):
        if (count := codes_of(columns, name).max() + 1) > 1:
            texts.append(
                f"{columns.column(name).title} holds {count:,} different values, whose rows were "
                "analysed together. Choose one with `where`."
            )
            break
    for name in [] if has_id else ids:
        if repeats := _repeats_of(columns, name, region):
            texts.append(
                f"{columns.column(name).title} repeats an earlier value in {repeats:,} of the "
                "rows, yet each row counts as a patient. If it names subjects, give it as `id`, "
                "and keep one row per subject with `where`."
            )
    if not (has_id or ids) and (copies := _copied_rows(columns, used, 3 * region + arm + 4)):
        texts.append(
            f"{columns.source}: {copies:,} of the {len(columns):,} rows are exact copies of other "
            "rows, which is more than chance explains. Each row counts as a patient. Remove the "
            "copies, or add a column that identifies subjects."
        )
    return [DataWarning(text) for text in texts]


def check_start_times(columns: Columns, time: Column, stop: Array, region: Array) -> None:
    """Notice times that end an interval whose start is in another column."""
    others = [name for name in columns.names if name != time.name]
    if not _STOP.fullmatch(letters(time.name)) and any(_STOP.fullmatch(letters(x)) for x in others):
        return  # The intervals end in another column, as in a table of visits.
    for name in (name for name in others if _START.fullmatch(letters(name))):
        try:
            start = columns.column(name).quietly().numbers()
        except InputError:
            continue
        late = start > 0
        if not late.any() or (start < 0).any() or (start > stop).any():
            continue
        for subject in _id_columns(columns):
            who = combined([codes_of(columns, subject), region])
            ends = pd.MultiIndex.from_arrays([who, stop])
            continued = late & (start < stop) & pd.MultiIndex.from_arrays([who, start]).isin(ends)
            if 2 * continued.sum() > late.sum():
                columns.refuse(
                    continued,
                    None,
                    f"start-stop intervals ({name!r} to {time.name!r}) that continue an earlier "
                    f"row of the same {subject!r}. The {len(who):,} rows are only "
                    f"{who.max() + 1:,} patients",
                    "Keep one row per patient: the one with the first event, or else the last.",
                )
        time.warnings.append(
            DataWarning(
                f"{time.title} may be the end of an interval that starts at {name!r}, which is "
                f"above 0 in {late.sum():,} rows. Each row was analysed as a patient followed from "
                "time 0. Give one row per patient, with the time since randomisation."
            )
        )
