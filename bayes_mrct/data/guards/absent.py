"""Subjects of the subject-level table who have no row to analyse."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells
from bayes_mrct.data.column import Column
from bayes_mrct.data.columns import ADDED, Columns
from bayes_mrct.data.grouping import codes_of, varies_within
from bayes_mrct.data.guards.repeats import is_structural
from bayes_mrct.data.patient_key import PatientKey


@dataclass(frozen=True)
class Absent:
    """Absent subjects: their positions in the subject-level table, and their labels.

    ``labels`` has the region's and the arm's column, with None where neither table gives a value.
    """

    positions: Array
    labels: dict[str, Array]


def _texts(column: Column) -> Array:
    codes, levels = column.quietly().labels()
    return np.array([*levels, None], object)[codes]


def _agree(first: Array, second: Array) -> bool:
    pairs = set(zip(first, second, strict=True))
    return all(cells.fold(one or "") == cells.fold(other or "") for one, other in pairs)


def subject_level_name(name: str, every: Columns, home: Array, people: Columns) -> str | None:
    """The column of ``people`` that has the same meaning, such as ADaM's TRT01P for TRTP."""
    if name in people:
        return name
    other = re.sub(r"^TRT([PA]N?)$", r"TRT01\1", name.upper())
    if other not in people:
        return None
    own = _texts(every.column(name))[home >= 0]
    return other if _agree(own, _texts(people.column(other))[home[home >= 0]]) else None


def find_absent(
    every: Columns, people: Columns, present: Array, key: PatientKey, options: dict[str, Any]
) -> Absent | None:
    """The subjects who belong to the population that ``where`` chooses, but are not ``present``.

    ``every`` is the whole main table. A filter on a subject's own attribute, such as a population
    flag, narrows the population. A filter on the parameter or the visit does not.
    """
    absent = ~people.is_missing(key.id_column)
    absent[present] = False
    if not absent.any():
        return None
    home = key.match(every, people)
    known = home >= 0
    has_rows = np.isin(np.arange(len(people)), home)
    for name, values in (options["where"] or {}).items():
        wanted = cells.as_list(values)
        if name in every:
            if is_structural(name) or varies_within(home[known], codes_of(every, name)[known]):
                continue
            failed = ~every.column(name, keep_na="NA" in wanted).holds_any(wanted)
            absent[home[known & failed]] = False
        if other := subject_level_name(name, every, home, people):
            passed = people.column(other, keep_na="NA" in wanted).holds_any(wanted)
            absent &= passed | (has_rows & (name in every))
    labels = {}
    for role in ("region", "arm"):
        name = options[role]
        keep_na = role == "region"
        labels[name] = np.full(len(people), None)
        if other := subject_level_name(name, every, home, people):
            labels[name] = _texts(people.column(other, keep_na=keep_na))
            if role == "arm":  # A subject who has no arm was not randomised.
                absent &= pd.notna(labels[name])
        elif name in every:  # Another of the subject's rows may say.
            labels[name][home[known]] = _texts(every.column(name, keep_na=keep_na))[known]
    positions = np.flatnonzero(absent)
    found = Absent(positions, {name: values[positions] for name, values in labels.items()})
    return found if len(positions) else None


def with_added_rows(joined: Columns, absent: Absent) -> Columns:
    """The joined rows, followed by a row for each absent subject with what is known of them.

    The main table is extended by a blank row for every subject, so that the row of a subject has
    the same position whoever else is absent.
    """
    (table, positions), (subjects, places) = joined.parts
    own = Columns([(table, positions)], [])
    people = Columns([(subjects, places)], [])
    size = len(table) + len(subjects)
    frame = table.frame.reset_index(drop=True).reindex(range(size))
    added = len(table) + absent.positions
    labels = {own.resolve(name): values for name, values in absent.labels.items() if name in own}
    for name in table.names:
        mine = own.column(name, keep_na=True)
        if name in people and (
            mine.is_private or _agree(_texts(mine), _texts(people.column(name, keep_na=True)))
        ):
            frame = frame.drop(columns=name)  # The subject-level table has it for everyone.
        elif name in labels:
            texts = np.r_[_texts(mine.whole()), np.full(len(subjects), None)]
            texts[added] = labels[name]
            levels = cells.in_order(list(set(texts) - {None}), table.order(name))
            frame[name] = texts if table.order(name) is None else pd.Categorical(texts, levels)
    frame[ADDED] = np.arange(size) >= len(table)
    numbers = [*table.row_names[0], *(f"{x} of {subjects.source}" for x in subjects.row_names[0])]
    merged = {name: np.pad(rows, (0, len(subjects))) for name, rows in table.merged.items()}
    extended = replace(table, frame=frame, row_numbers=numbers, merged=merged)
    parts = [(extended, np.r_[positions, added]), (subjects, np.r_[places, absent.positions])]
    return Columns(parts, joined.warnings)
