"""Stored files: replacing one so that a failure leaves it whole, and checking its format."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayes_mrct.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path beside ``path``, which replaces it only if the block succeeds."""
    target = Path(path)
    scratch = target.with_name(f".{target.stem}.{uuid.uuid4().hex[:8]}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def check_format(name: object, version: int, newest: int, otherwise: str = "") -> None:
    """Refuse what a later release wrote; ``otherwise`` is a further remedy."""
    if version > newest:
        raise InputError(
            f"{name} has format version {version}, and this release reads up to {newest}. "
            f"Upgrade bayes-mrct{otherwise and f', or {otherwise}'}."
        )
