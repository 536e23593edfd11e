"""The draft for a continuous outcome at several visits, as in an ADaM BDS file."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_mrct.cli.draft.names import named
from bayes_mrct.cli.draft.text import Draft
from bayes_mrct.data.columns import Columns
from bayes_mrct.data.grouping import codes_of, combined, varies_within
from bayes_mrct.endpoints.repeated import visit_order as order
from bayes_mrct.endpoints.repeated.visits import MOST_VISITS
from bayes_mrct.errors import InputError

#: Visits that are not at one scheduled time.
_UNSCHEDULED = re.compile(r"unsched|end ?of|endpoint|\beo[st]\b|\blast|early|post.?base", re.I)


@dataclass(frozen=True)
class Schedule:
    """The scheduled visits after baseline, and the ``where`` that leaves only their outcomes."""

    visit: str
    outcome: str | None
    visits: list[str]
    is_ordered: bool
    where: dict[str, Any]


def find_schedule(table: Columns) -> Schedule | None:
    """None unless patients stay in one arm, and have a measurement at several visits."""
    subject, visit, outcome = (named(table, role) for role in ("id", "visit", "outcome"))
    if not (subject and visit) or named(table, "censored") or named(table, "event"):
        return None
    if outcome:
        try:
            values = table.column(outcome).quietly().numbers()
        except InputError:
            return None
        if len(np.unique(values[~np.isnan(values)])) <= 2:
            return None
        table = table.take(~np.isnan(values))
    patient = combined(codes_of(table, x) for x in (subject, named(table, "region")) if x)
    if (arm := named(table, "arm")) and varies_within(patient, codes_of(table, arm)):
        return None
    codes, levels = table.column(visit).quietly().labels()
    scheduled = ~order.baseline_visits(table, codes, levels, zero=True)
    scheduled &= np.array([not _UNSCHEDULED.search(level) for level in levels], bool)
    kept = np.isin(codes, np.flatnonzero(scheduled))
    if not 1 < scheduled.sum() <= MOST_VISITS or not varies_within(patient[kept], codes[kept]):
        return None
    table = table.take(kept)
    codes, levels = table.column(visit).quietly().labels()
    places = order.visit_order(table, visit, codes, levels)
    visits = list(levels) if places is None else [levels[place] for place in places]
    where: dict[str, Any] = {} if kept.all() else {visit: visits}
    if (carried := order.carried_rows(table)).any():
        if carried.all():
            return None
        codes, kinds = table.take(~carried).column("DTYPE").quietly().labels()
        blank = [""] if (codes < 0).any() else []
        where[table.resolve("DTYPE")] = [*blank, *kinds] if kinds else ""
    return Schedule(visit, outcome, visits, places is not None, where)


def draft_repeated(draft: Draft, table: Columns) -> bool:
    """Write the keys of the mixed model for repeated measures, if the table suits it."""
    if (schedule := find_schedule(table)) is None:
        return False
    draft.key("type", "repeated")
    draft.key("outcome", schedule.outcome, "CHECK" if schedule.outcome else "the measurement")
    draft.key("visit", schedule.visit)
    last = schedule.visits[-1] if schedule.is_ordered else None
    meaning = "the visit of interest, or a list to average"
    draft.key("at", last, f"CHECK: {meaning}" if last else meaning)
    if baseline := named(table, "baseline"):
        draft.key("by_visit", [baseline], "each gets a coefficient at each visit")
    draft.key("better", None, '"lower" or "higher", whichever is good for the patient')
    draft.lines.append('# covariance = "ar1"  # only if the protocol says so; else unstructured')
    return True
