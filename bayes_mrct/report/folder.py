"""An output folder that holds the files of one run, and whatever else its owner keeps there.

A run writes into a hidden folder, and its files replace the earlier run's only when all are
complete. ``.bayes-mrct/files.json`` lists the files of the last run with their checksums; a file
that it does not vouch for is never removed or overwritten.
"""

import contextlib
import hashlib
import itertools
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from bayes_mrct.errors import InputError
from bayes_mrct.files import check_format, copy_permissions, replacing

FORMAT_VERSION = 1
_OWN = ".bayes-mrct"
_NAME = re.compile(r"((tables|figures)/)?\w[\w-]*\.(json|nc|html|docx|csv|svg|png)")


class OutputFolder:
    """Use as a context: write under `draft`, and call `publish` when everything is there.

    Entering it refuses a folder that cannot be written, or that another run is writing to.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._own = path / _OWN
        self.draft, self._earlier = self._own / "draft", self._own / "earlier"
        self._listed, self._pending = self._own / "files.json", self._own / "pending.json"
        self._exits = contextlib.ExitStack()

    def __enter__(self) -> "OutputFolder":
        try:
            with contextlib.ExitStack() as exits:
                exits.enter_context(self._locked())
                self._tidy()
                _read(self._listed)
                for folder in (self.path, self.path / "tables", self.path / "figures"):
                    if folder.exists() or folder.is_symlink():
                        tempfile.TemporaryFile(dir=folder).close()
                self.draft.mkdir(mode=0o700 if os.name == "posix" else 0o777)
                exits.callback(self._tidy)
                self._exits = exits.pop_all()
        except Timeout:
            raise InputError(
                f"Another run is writing to {self.path}. Wait for it, or choose another folder."
            ) from None
        except OSError as error:
            blocking = [p for p in (self.path, *self.path.parents) if p.is_file()]
            blocking += [p for name in ("tables", "figures") if (p := self.path / name).is_file()]
            cause = f"{blocking[0]} is a file" if blocking else str(error.strerror).lower()
            raise InputError(
                f"Cannot write to the folder {self.path}: {cause}. Choose another folder."
            ) from None
        return self

    def __exit__(self, *exception: object) -> None:
        self._exits.close()

    def publish(self) -> list[str]:
        """Swap the draft for the earlier run's files. Returns a note on each file set aside."""
        new = {name: _checksum(self.draft / name) for name in _files(self.draft)}
        listed = _read(self._listed)
        notes = []
        present = [name for name in {**listed, **new} if (self.path / name).exists()]
        ours = [name for name in present if _checksum(self.path / name) == listed.get(name, "")]
        with replacing(self._pending) as scratch:
            record = {"format_version": FORMAT_VERSION, "files": new}
            scratch.write_text(json.dumps(record, indent=1), encoding="utf-8")
        for name in new:
            copy_permissions(self.path / name, self.draft / name)
        # All the earlier files leave before a new one comes, so two runs never stand together.
        for name in ours:
            _move(self.path / name, self._earlier / name)
        for name in sorted(set(present) - set(ours)):
            spares = (self.path / f"{name}.bak{number or ''}" for number in itertools.count())
            spare = (self.path / name).rename(next(p for p in spares if not p.exists()))
            notes.append(
                f"{self.path / name} was edited or came from elsewhere; it is now {spare}."
            )
        for name in sorted(new, key=lambda name: "/" not in name):
            _move(self.draft / name, self.path / name)
        self._pending.replace(self._listed)
        return notes

    def _tidy(self) -> None:
        """Undo a swap that was cut short, by this run or a killed one, and clear the drafts."""
        if self._pending.exists():
            for name, checksum in _read(self._pending).items():
                if not (self.draft / name).exists() and _checksum(self.path / name) == checksum:
                    _move(self.path / name, self.draft / name)
            for name in _files(self._earlier):
                if not (self.path / name).exists():
                    _move(self._earlier / name, self.path / name)
            self._pending.unlink()
        for folder in (self.draft, self._earlier):
            if folder.exists():
                shutil.rmtree(folder)

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        """Make the folder and hold it. If nothing is ever published, leave no trace."""
        made = [folder for folder in (self._own, *self._own.parents) if not folder.exists()]
        self._own.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self._own / "lock", timeout=0).acquire()
        try:
            with lock:
                yield
        finally:
            if made and not self._listed.exists():
                with contextlib.suppress(OSError):
                    (self._own / "lock").unlink(missing_ok=True)
                    for folder in made:
                        folder.rmdir()


def _files(folder: Path) -> list[str]:
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def _checksum(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(source, target)


def _read(path: Path) -> dict[str, str]:
    """A list of files with their checksums. One that is absent or damaged vouches for nothing."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        version = int(record["format_version"])
        files = {} if version > FORMAT_VERSION else dict(record["files"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return {}
    check_format(path, version, FORMAT_VERSION, "choose another folder")
    return {name: checksum for name, checksum in files.items() if _NAME.fullmatch(name)}


def folder_names(wanted: Iterable[str]) -> list[str]:
    """Names for subfolders that differ from each other, and from the output's own files."""
    taken = ["tables", "figures"]
    for text in wanted:
        name = stem = re.sub(r"[^\w-]+", "_", text).strip("_")[:60] or "analysis"
        count = 1
        while name.casefold() in map(str.casefold, taken):
            name = f"{stem}-{(count := count + 1)}"
        taken.append(name)
    return taken[2:]
