"""Which values of a column are events."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells
from bayes_mrct.data.column import Column
from bayes_mrct.errors import DataWarning, InputError, listing

_CENSORING_NAME = re.compile(r"cnsr|censor|^cens?$", re.IGNORECASE)
_EVENT_NAME = re.compile(r"event|evnt|death|died|dead|dthfl|status", re.IGNORECASE)
_EVENT_LABEL = re.compile(r"event|death|died|dead|deceased|fail(ed|ure)", re.IGNORECASE)
_CENSORED_LABEL = re.compile(r"censor.*|alive|survived|no event|event.free", re.IGNORECASE)
_UNKNOWN_CODE = re.compile(r"u|ne|nd|-?9+|-1", re.IGNORECASE)


@dataclass(frozen=True)
class EventCodes:
    """A binary outcome's column, and the values that the user stated as events and non-events."""

    column: str
    events: Any = None
    nonevents: Any = None

    def unknown(self, column: Column, absent: Array) -> Array:
        """The rows whose outcome is not known. ``absent`` marks those where blank is no event."""
        if self.nonevents is None:
            return column.missing & ~absent
        events = _listed(column, self.events, "event_values")
        nonevents = _listed(column, self.nonevents, "nonevent_values")
        problem = "values that are in both `event_values` and `nonevent_values`"
        column.refuse(events & nonevents, problem, "List each value once.")
        return ~(events | nonevents | (column.missing & absent))

    def read(self, column: Column) -> Array:
        """Which rows have the event, among rows whose outcome is known."""
        if self.events is None:
            remedy = "Name the values that are events in `event_values`."
            return _yes(column, f"{remedy} List the others in `nonevent_values`.")
        events = _listed(column, self.events, "event_values")
        others = values_at(column, ~events & ~column.missing)
        if self.nonevents is None and (others[1:] or any(map(_may_be_unknown, others))):
            column.warnings.append(
                DataWarning(
                    f"{column.title}: every value that is not in `event_values` was counted as no "
                    f"event: {_with_counts(column, others)}. List the values that mean no event in "
                    "`nonevent_values`. Any other value is then treated as missing."
                )
            )
        return events


def values_at(column: Column, rows: Array) -> tuple[str, ...]:
    """The distinct labels in some rows. A missing value is "", as it is in a plan."""
    codes, levels = column.quiet_labels
    found = np.flatnonzero(np.bincount(codes[rows] + 1)) - 1
    return tuple(levels[code] if code >= 0 else "" for code in found)


def _with_counts(column: Column, values: tuple[str, ...]) -> str:
    codes, levels = column.quiet_labels
    sizes = dict(zip(levels, cells.tally(codes, len(levels)), strict=True))
    return listing((f"{value!r} ({sizes[value]:,} rows)" for value in values), most=12)


def _may_be_unknown(value: str) -> bool:
    return cells.means_unknown(value) or bool(_UNKNOWN_CODE.fullmatch(value))


def _listed(column: Column, values: Any, option: str) -> Array:
    if not (wanted := cells.as_list(values)):
        raise InputError(f"{option} is empty. List some values of {column.name!r}.")
    return column.is_in(wanted, option)


def _yes(column: Column, remedy: str) -> Array:
    yes, neither = column.truth()
    problem = "values other than 0 and 1, yes and no, or TRUE and FALSE"
    column.refuse(neither & ~column.missing, problem, remedy)
    return yes


def _warn_reversed(column: Column, given: str, code: str, other: str, sign: str) -> None:
    column.warnings.append(
        DataWarning(
            f"{column.title} was given as `{given}`, so {code} counts as an event, but {sign} the "
            f'reverse. If events and censored times are swapped, write {other} = "{column.name}" '
            "instead."
        )
    )


def _labels_disagree(column: Column, events: Array) -> bool:
    """Whether a file's labels call the events censored times, or the censored times events."""
    if column.name not in column.table.value_labels:
        return False
    return any(map(_CENSORED_LABEL.fullmatch, values_at(column, events))) or any(
        map(_EVENT_LABEL.fullmatch, values_at(column, ~events))
    )


def from_status(column: Column, event_values: Any) -> Array:
    """The events in a column where they are 1, or are the stated values. The rest are censored."""
    if event_values is not None:
        events = _listed(column, event_values, "event_values")
        if unknown := tuple(filter(_may_be_unknown, values_at(column, ~events))):
            column.warnings.append(
                DataWarning(
                    f"{column.title}: {_with_counts(column, unknown)} counted as censored. If that "
                    "means that the status is unknown, leave those cells blank."
                )
            )
        return events
    events = _yes(
        column,
        "List the codes that are events in `event_values`. If 0 is the event, as in ADaM's CNSR, "
        "name the column as `censored` instead.",
    )
    if _CENSORING_NAME.search(column.name):
        _warn_reversed(column, "event", "1", "censored", "its name suggests")
    elif _labels_disagree(column, events):
        _warn_reversed(column, "event", "1", "censored", "its labels suggest")
    return events


def from_censoring(column: Column) -> Array:
    """The events in a column like ADaM's CNSR, where they are 0."""
    yes, neither = column.truth()
    events = ~yes
    if neither.any():
        codes = column.numbers()
        column.refuse(
            (codes < 0) | (codes != np.round(codes)),
            "not a censoring code",
            "Code an event as 0 and a censored time as a positive whole number.",
        )
        events = codes == 0
    if _EVENT_NAME.search(column.name) and not _CENSORING_NAME.search(column.name):
        _warn_reversed(column, "censored", "0", "event", "its name suggests")
    elif _labels_disagree(column, events):
        _warn_reversed(column, "censored", "0", "event", "its labels suggest")
    return events
