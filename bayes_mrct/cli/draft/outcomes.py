"""The [endpoint] table for patients' rows or counts. An endpoint adds its function to `_KINDS`."""

import re
from collections.abc import Iterable

from bayes_mrct.cli.draft.marker import draft_marker, find_visits, patient_columns
from bayes_mrct.cli.draft.names import counted, levels_of, named
from bayes_mrct.cli.draft.ordinal import offer_ordinal, ordinal_outcome
from bayes_mrct.cli.draft.repeated import draft_repeated
from bayes_mrct.cli.draft.text import LOWER_IS_USUAL, Draft, toml
from bayes_mrct.data import cells, numbers
from bayes_mrct.data.columns import Columns
from bayes_mrct.data.identifiers import letters

_ANSWER = re.compile(r"(\d\W*_?)?(?P<word>yes|y|true|no|n|false)")
_FEW_LABELS = 8
_STRATUM = re.compile(r"(rand)?strat(a|um)?\d*r?")
_OTHER_MODELS = [
    '# baseline = "cox"  # the Cox model, in place of a piecewise-constant hazard',
    '# ties = "breslow"  # as in SAS; the default is "efron"',
    '# If hazards are not proportional, set type = "restricted-mean" and state its horizon.',
]
_BETTER = '"lower" or "higher", whichever is good for the patient'
_MEASURE = '# measure = "risk_difference"  # or "risk_ratio"; the default is "odds_ratio"'


def _is_yes_or_no(table: Columns, name: str) -> bool:
    column = table.column(name)
    return not (column.truth()[1] & ~column.missing).any()


def _is_binary(table: Columns, name: str) -> bool:
    """Whether a column holds yes and no, or a few other labels that are not numbers."""
    values = table.column(name).cells
    if _is_yes_or_no(table, name) or not cells.is_text(values):
        return _is_yes_or_no(table, name)
    texts = values.unique().drop_null()
    return len(texts) <= _FEW_LABELS and numbers.is_number(texts).mean() < 0.5


def _draft_codes(draft: Draft, table: Columns, name: str, *, nonevents: bool) -> None:
    """List the values that are events, unless the column holds only yes and no."""
    if _is_yes_or_no(table, name):
        return
    levels = levels_of(table, name)
    if len(levels) <= _FEW_LABELS:
        draft.found(f"Values of {name}: {counted(levels)}.")
    answers: dict[bool, list[str]] = {True: [], False: []}
    for level in levels:
        if found := _ANSWER.fullmatch(cells.fold(level)):
            answers[cells.TRUTH[found["word"]]].append(level)
    draft.key("event_values", answers[True] or None, "a list of the values that are events")
    if nonevents and (answers[False] or len(levels) > 2):
        draft.key("nonevent_values", answers[False] or None, "any other value is missing")


def _event_column(table: Columns, among: Iterable[str] | None = None) -> str | None:
    event = named(table, "event", among)
    return event if event and len(levels_of(table, event)) <= _FEW_LABELS else None


def _time_to_event(draft: Draft, table: Columns) -> bool:
    """Survival or, where a marker was measured at visits, the joint model."""
    own = patient_columns(table)
    names = own if named(table, "time", own) else table.names
    time = named(table, "time", names)
    censored = named(table, "censored", names)
    event = None if censored else _event_column(table, names)
    if not time or not (censored or event):
        return False
    visits = find_visits(draft, table, own) if time in own else None
    draft.key("type", "joint" if visits else "survival")
    draft.key("time", time)
    if event:
        coding = "1 is an event; 0 is censored" if _is_yes_or_no(table, event) else ""
        draft.key("event", event, coding)
        _draft_codes(draft, table, event, nonevents=False)
    else:
        draft.key("censored", censored, "0 is an event; any positive code is censored")
    draft.lines.append(LOWER_IS_USUAL)
    if visits:
        draft_marker(draft, visits)
    else:
        draft.lines += _OTHER_MODELS
    return True


def _counts_of_patients(draft: Draft, table: Columns) -> bool:
    events = named(table, "events")
    total = named(table, "total")
    if not (events and total) or named(table, "exposure"):
        return False
    draft.key("type", "binary")
    draft.key("events", events)
    draft.key("total", total)
    draft.lines.append(_MEASURE)
    draft.key("better", None, _BETTER)
    return True


def _rates(draft: Draft, table: Columns) -> bool:
    events = named(table, "events")
    exposure = named(table, "exposure")
    if named(table, "time") and not named(table, "outcome"):
        # Beside a time, a column named n counts one patient's events.
        events = events or (table.resolve("n") if "n" in table else None)
        exposure = exposure or named(table, "time")
    if not (events and exposure):
        return False
    draft.key("type", "count")
    draft.key("events", events)
    draft.key("exposure", exposure)
    draft.lines.append(LOWER_IS_USUAL)
    return True


def _ordered_levels(draft: Draft, table: Columns) -> bool:
    if found := ordinal_outcome(draft, table):
        draft.key("better", None, _BETTER)
    return found


def _one_outcome(draft: Draft, table: Columns) -> bool:
    outcome = named(table, "outcome") or _event_column(table)
    binary = outcome is not None and _is_binary(table, outcome)
    kinds = "continuous, binary, ordinal, count, survival, joint, repeated or estimates"
    draft.key("type", ("binary" if binary else "continuous") if outcome else None, kinds)
    draft.key("outcome", outcome, "CHECK" if outcome else "or, for survival, time and event")
    if outcome and binary:
        _draft_codes(draft, table, outcome, nonevents=True)
        draft.lines.append(_MEASURE)
    if outcome:
        offer_ordinal(draft, table, outcome)
    draft.key("better", None, _BETTER)
    return True


#: Each writes its keys and returns true if the table suits it. The last suits any table.
_KINDS = (
    _time_to_event,
    draft_repeated,
    _counts_of_patients,
    _rates,
    _ordered_levels,
    _one_outcome,
)


def draft_outcome(draft: Draft, table: Columns) -> None:
    """Write the keys of the first kind of endpoint that the table suits."""
    any(kind(draft, table) for kind in _KINDS)
    usual = [table.resolve(name) for name in ("BASE", "AGE", "SEX") if name in table]
    draft.lines.append(f"# covariates = {toml(usual)}")
    strata = [name for name in table.names if _STRATUM.fullmatch(letters(name))]
    draft.lines.append(
        f"# strata = {toml(strata)}  # the factors that stratified the randomisation"
    )
