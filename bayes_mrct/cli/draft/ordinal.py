"""Recognising an outcome with ordered levels."""

import re

from bayes_mrct.cli.draft.names import counted, levels_of, named
from bayes_mrct.cli.draft.text import Draft, toml
from bayes_mrct.data import cells
from bayes_mrct.data.columns import Columns
from bayes_mrct.data.identifiers import letters

#: Scales whose names say that they are ordinal, perhaps with a time, as in mRS90.
_SCALE = re.compile(r"(mrs|(modified)?rankin|gose?|cibic|cgii)(score|scale)?(day|d)?\d*")
#: Words that have an order of their own.
_ORDERS = (
    ("none", "absent", "mild", "moderate", "severe", "very severe", "life-threatening", "fatal"),
    ("much worse", "worse", "no change", "unchanged", "improved", "better", "much improved"),
    ("very poor", "poor", "fair", "good", "very good", "excellent"),
)
_MOST_LEVELS = 11


def _in_order(table: Columns, name: str) -> list[str] | None:
    """A column's words from low to high, if they show their order."""
    levels = {cells.fold(level): level for level in levels_of(table, name)}
    for order in _ORDERS:
        if len(known := [levels[w] for w in map(cells.fold, order) if w in levels]) == len(levels):
            return known
    return None


def ordinal_outcome(draft: Draft, table: Columns) -> bool:
    """Draft an ordinal endpoint for a well-known scale, or for words such as mild and severe."""
    scale = next((name for name in table.names if _SCALE.fullmatch(letters(name))), None)
    outcome = named(table, "outcome") or scale
    if outcome is None or not _has_few_levels(table, outcome):
        return False
    if not (words := _in_order(table, outcome)) and outcome != scale:
        return False
    draft.found(f"Values of {outcome}: {counted(levels_of(table, outcome))}.")
    draft.key("type", "ordinal")
    draft.key("outcome", outcome, "CHECK")
    if words or not _holds_numbers(table, outcome):
        draft.key("levels", words, "a list of the levels, from low to high")
    return True


def offer_ordinal(draft: Draft, table: Columns, outcome: str) -> None:
    """Show the ordinal alternative for an outcome that has a few values."""
    if _has_few_levels(table, outcome):
        levels = toml(list(levels_of(table, outcome)))
        draft.comment(f'For ordered levels: type = "ordinal" and, low to high, levels = {levels}')


def _has_few_levels(table: Columns, name: str) -> bool:
    return 3 <= len(levels_of(table, name)) <= _MOST_LEVELS


def _holds_numbers(table: Columns, name: str) -> bool:
    return all(re.fullmatch(r"-?\d+(\.\d*)?", level) for level in levels_of(table, name))
