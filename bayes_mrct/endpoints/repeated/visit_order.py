"""The order of a column's visits, and which of them are not outcomes."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells
from bayes_mrct.data.column import Column
from bayes_mrct.data.columns import Columns
from bayes_mrct.errors import InputError, listing, suggestion

# A hyphen is a minus sign only at the start of a word.
_NUMBERED = re.compile(r"(\D*?)((?:(?<!\S)-)?\d+(?:\.\d+)?)(\D*)")
_BASELINE = re.compile(r"(baseline|bl|screening|randomi[sz]ation)(\b.*|\d+)", re.IGNORECASE)
_CARRIED = re.compile(r"[lwb]ocf|carried", re.IGNORECASE)


def find_visits(column: Column, levels: tuple[str, ...], wanted: Sequence[Any], key: str) -> Array:
    """The places of the visits that an argument names, each of which must have outcomes."""
    places = []
    for value in wanted:
        if (place := column.find(value, levels)) is None:
            raise InputError(
                f"{column.title} has no outcome at the visit {value!r}, which is given in `{key}`. "
                f"{suggestion(value, levels)}"
            )
        if place in places:
            raise InputError(f"`{key}` names the visit {value!r} twice. Name it once.")
        places.append(place)
    return np.array(places, np.intp)


def visit_order(rows: Columns, visit: str, codes: Array, levels: tuple[str, ...]) -> Array | None:
    """The levels' places from first to last, or None if the data do not tell.

    They tell by a column of numbers such as AVISITN, by a number in every label, or by the order
    of a categorical column. That last one does not count if it is only the alphabet's.
    """
    column = rows.column(visit)
    for name in (f"{column.name}N", f"{column.name}NUM"):
        if name in rows and (times := _one_each(rows.column(name), codes)) is not None:
            return np.argsort(times)
    if (times := label_numbers(levels)) is not None:
        return np.argsort(times)
    stated = column.table.order(column.name) is not None and list(levels) != sorted(levels)
    return np.arange(len(levels)) if stated else None


def label_numbers(levels: Sequence[str]) -> Array | None:
    """The numbers in labels that differ in nothing else, such as "Week 4" and "Week 12"."""
    matches = [match for level in levels if (match := _NUMBERED.fullmatch(level))]
    times = [float(match[2]) for match in matches]
    alike = len({(cells.fold(match[1]), cells.fold(match[3])) for match in matches}) == 1
    return np.array(times) if alike and len(set(times)) == len(levels) else None


def _one_each(column: Column, codes: Array) -> Array | None:
    """A column's number for each code, if each code has a number of its own."""
    try:
        numbers = column.quietly().numbers()
    except InputError:
        return None
    times = numbers[np.unique(codes, return_index=True)[1]]
    return times if (times[codes] == numbers).all() and len(set(times)) == len(times) else None


def baseline_visits(rows: Columns, codes: Array, levels: tuple[str, ...], *, zero: bool) -> Array:
    """Which visits are at baseline: by name, by ABLFL or, with ``zero``, by a time of 0 or less."""
    is_baseline = np.array([bool(_BASELINE.fullmatch(level)) for level in levels])
    if zero:
        matches = map(_NUMBERED.fullmatch, levels)
        is_baseline |= [match is not None and float(match[2]) <= 0 for match in matches]
    flagged = cells.tally(codes[baseline_rows(rows)], len(levels))
    return is_baseline | (2 * flagged > cells.tally(codes, len(levels)))


def baseline_rows(rows: Columns) -> Array:
    """The rows that ADaM's ABLFL flags as the baseline."""
    if "ABLFL" not in rows:
        return np.zeros(len(rows), bool)
    return rows.column("ABLFL").quietly().truth()[0]


def carried_rows(rows: Columns) -> Array:
    """The rows that ADaM's DTYPE marks as carried forward."""
    if "DTYPE" not in rows:
        return np.zeros(len(rows), bool)
    codes, kinds = rows.column("DTYPE").quietly().labels()
    return np.isin(codes, [code for code, kind in enumerate(kinds) if _CARRIED.search(kind)])


def keeping(name: str, levels: Sequence[str]) -> str:
    """The ``where`` that keeps some visits, as a plan states it."""
    shown = (x if x.isdecimal() and x == str(int(x)) else f'"{x}"' for x in levels)
    return f"where = {{ {name} = [{listing(shown, most=30)}] }}"
