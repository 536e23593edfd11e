"""Stored files: replacing one so that a failure leaves it whole, and checking its content."""

import hashlib
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayes_mrct.errors import InputError

_SEAL = b"\nbayes-mrct sha256 "


def copy_permissions(old: Path, new: Path) -> None:
    """Give a new file the group, mode and access list of the file that it is to replace."""
    if not old.is_file():
        return
    written, before = new.stat(), old.stat()
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, -1, before.st_gid)
    with suppress(OSError):  # Some file systems have no permissions.
        shutil.copystat(old, new)
        os.utime(new, ns=(written.st_atime_ns, written.st_mtime_ns))
        if new.stat().st_gid != before.st_gid:  # Another group must not gain the old one's access.
            new.chmod(before.st_mode & 0o707)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path beside ``path``, which replaces it only if the block succeeds.

    A file that is replaced keeps its permissions, and is private while it is being written.
    """
    target = Path(path)
    scratch = target.with_name(f".{target.stem}.{uuid.uuid4().hex[:8]}{target.suffix}")
    try:
        if target.is_file():
            scratch.touch(0o600)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        copy_permissions(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def seal(path: Path) -> None:
    """Append a file's SHA-256 to it. Readers of netCDF ignore what follows the end of the data."""
    with path.open("rb+") as file:
        file.write(_SEAL + hashlib.file_digest(file, "sha256").hexdigest().encode())


def check_seal(path: Path) -> bool:
    """Whether a file ends in a checksum. One whose content does not match it is refused."""
    body, mark, stated = path.read_bytes().rpartition(_SEAL)
    if not mark or len(stated) != 64:
        return False
    if hashlib.sha256(body).hexdigest().encode() != stated:
        raise InputError(
            f"{path} is damaged: its content does not match the checksum that was saved with it. "
            "Use another copy, or run the analysis again."
        )
    return True


def check_format(name: object, version: int, newest: int, otherwise: str = "") -> None:
    """Refuse what a later release wrote; ``otherwise`` is a further remedy."""
    if version > newest:
        raise InputError(
            f"{name} has format version {version}, and this release reads up to {newest}. "
            f"Upgrade bayes-mrct{otherwise and f', or {otherwise}'}."
        )
