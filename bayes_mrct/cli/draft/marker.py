"""The [endpoint.marker] table of a joint model."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.cli.draft.names import named
from bayes_mrct.cli.draft.text import Draft
from bayes_mrct.data import identifiers
from bayes_mrct.data.columns import Columns, read_table
from bayes_mrct.data.grouping import codes_of, varies_within
from bayes_mrct.data.guards.repeats import is_interval, is_structural
from bayes_mrct.errors import InputError

#: A slope, or a change of slope, needs this many visits in at least a quarter of the patients.
_FEWEST_VISITS = 3


@dataclass(frozen=True)
class Visits:
    """A table of visits: its file if it has one of its own, its columns, and each row's patient."""

    file: Path | None
    table: Columns
    time: str
    values: list[str]
    patient: Array


def _patients(table: Columns) -> Array | None:
    subject = named(table, "id")
    return None if subject is None else identifiers.subject_codes(table.identifier(subject).cells)


def patient_columns(table: Columns) -> list[str]:
    """The columns that have one value for each patient."""
    patient = _patients(table)
    if patient is None or patient.max() + 1 == len(table):
        return list(table.names)
    return [name for name in table.names if not varies_within(patient, codes_of(table, name))]


def _is_numeric(table: Columns, name: str) -> bool:
    try:
        return len(np.unique(table.column(name).quietly().numbers())) > 2
    except InputError:
        return False


def _visits_in(file: Path | None, table: Columns, own: list[str]) -> Visits | None:
    varying = [
        x for x in table.names if x not in own and not is_interval(x) and _is_numeric(table, x)
    ]
    time = named(table, "visit_time", varying)
    patient = _patients(table)
    values = [name for name in varying if name != time and not is_structural(name)]
    return (
        Visits(file, table, time, values, patient)
        if time and values and patient is not None
        else None
    )


def find_visits(draft: Draft, table: Columns, own: list[str]) -> Visits | None:
    """The visits in the table's own rows, or in a file beside it that is named NAME_visits."""
    if len(own) < len(table.names):
        return _visits_in(None, table, own)
    file = draft.file.with_stem(f"{draft.file.stem}_visits")
    if (subject := named(table, "id")) is None or not file.is_file():
        return None
    try:
        visits = read_table(file)
    except InputError:
        return None
    return _visits_in(file, visits, patient_columns(visits)) if subject in visits else None


def draft_marker(draft: Draft, visits: Visits) -> None:
    """Give the marker random slopes and a knot at the first visit, where the visits allow them.

    A treatment often moves a marker soon and then holds it, and patients drift at different rates.
    """
    marker = Draft(draft.file, draft.locate, open_keys=draft.open_keys)
    if visits.file is not None:
        marker.key("file", draft.locate(visits.file))
    marker.key("time", visits.time, "CHECK: since randomisation, in the units of the event times")
    only = visits.values[0] if len(visits.values) == 1 else None
    marker.key("value", only, "" if only else "the column of measurements")
    time = pd.Series(visits.table.column(visits.time).quietly().numbers())
    seen = time.groupby(visits.patient).count()
    enough = (seen >= _FEWEST_VISITS).mean() >= 0.25
    if enough:
        marker.key("random", "slope", "each patient has an intercept and a slope")
    first = time.where(time > 0).groupby(visits.patient).min().quantile(0.5, interpolation="lower")
    if enough and time.min() < first < time.max():
        marker.key(
            "knots",
            [int(first) if first % 1 == 0 else float(first)],
            "the first visit after baseline",
        )
    draft.findings.append("A marker was measured at visits, so the plan has a joint model.")
    draft.subtables += ["", "[endpoint.marker]", *marker.lines]
