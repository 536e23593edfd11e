"""Checks of the numbers that describe a design."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bayes_mrct.arguments import check_number
from bayes_mrct.arrays import Array
from bayes_mrct.errors import InputError, listing


def proportion(name: str, value: Any, *, zero: bool = False, one: bool = False) -> float:
    """A number between 0 and 1; ``zero`` and ``one`` allow the ends."""
    value = check_number(name, value)
    if not (0 < value < 1 or (zero and value == 0) or (one and value == 1)):
        allowed = f"{'[' if zero else '('}0, 1{']' if one else ')'}"
        hint = f" For {value:g}%, write {value / 100:g}." if 1 < value < 100 else ""
        raise InputError(f"{name} must lie in {allowed}, not {value:g}.{hint}")
    return value


def is_several(value: Any) -> bool:
    """Whether an argument holds several values rather than one."""
    return isinstance(value, Iterable) and not isinstance(value, str)


def one_each(name: str, value: Any, count: int, owner: str) -> list[Any]:
    """One value for each owner, from a list of them or from one that all share."""
    values = list(value) if is_several(value) else [value] * count
    if len(values) != count:
        raise InputError(
            f"{name} holds {len(values)} values; give a single value, or one for each {owner} "
            f"({count} here)."
        )
    return values


def split(name: str, values: Any) -> Array:
    """The fractions of two or more regions, which make up a whole trial."""
    if not is_several(values) or len(values := list(values)) < 2:
        raise InputError(f"{name} must list two or more regions, such as [0.2, 0.3, 0.5].")
    parts = np.array([proportion(f"Each of {name}", value) for value in values])
    if abs(parts.sum() - 1) > 1e-6:
        raise InputError(
            f"{name} must sum to 1, but {listing(f'{part:g}' for part in parts)} sum to "
            f"{parts.sum():.7g}. List every region."
        )
    return parts / parts.sum()
