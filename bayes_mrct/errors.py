"""The package's errors and warnings, and the phrases that they share."""

import difflib
import warnings
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class InputError(ValueError):
    """Data, a plan or an argument cannot be used; the message gives the cause and the remedy."""


class Unsupported(InputError):
    """The endpoint has no method for what was asked of it."""


class ConvergenceError(RuntimeError):
    """A numerical method did not reach an answer."""


class MrctWarning(UserWarning):
    """Base of the package's warnings. Each also stays with its result, in ``warnings``."""


class DataWarning(MrctWarning):
    """Something in the data deserves a look before the result is trusted."""


class PriorWarning(MrctWarning):
    """A prior may not act as intended."""


class ModelWarning(MrctWarning):
    """The data contradict an assumption of the model; see ``Fit.checks``."""


class ApproximationWarning(MrctWarning):
    """A numerical approximation or a sampler failed its own check."""


def announce(notes: Iterable[MrctWarning]) -> tuple[str, ...]:
    """Issue each distinct warning at the user's own line; return the texts for the result."""
    import inspect

    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    distinct = {str(note): note for note in notes}
    for note in distinct.values():
        warnings.warn(note, stacklevel=level)
    return tuple(distinct)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, cutting a long list short."""
    texts = [str(item) for item in items]
    if len(texts) > most:
        return f"{', '.join(texts[:most])} and {len(texts) - most:,} more"
    return ", ".join(texts)


def suggestion(given: object, valid: Iterable[object]) -> str:
    """Name the valid choice nearest to a wrong one, and list the choices."""
    choices = [str(choice) for choice in valid]
    folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(given).casefold(), folded, n=1)
    guess = f"Did you mean {folded[nearest[0]]!r}? " if nearest else ""
    return f"{guess}The choices are {listing(map(repr, choices), most=20)}."
