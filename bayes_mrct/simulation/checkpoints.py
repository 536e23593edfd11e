"""A folder of finished chunks, from which an interrupted study resumes."""

import json
import os
import zipfile
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayes_mrct._version import __version__
from bayes_mrct.errors import InputError, MrctWarning
from bayes_mrct.files import check_format, replacing
from bayes_mrct.simulation.fingerprints import code_fingerprint, study_fingerprint
from bayes_mrct.simulation.study import Chunk, Study
from bayes_mrct.simulation.tally import Failure, Tally

CHECKPOINT_FORMAT = 1
_MANIFEST = "study.json"
_MADE_BY = f"bayes-mrct {__version__} and NumPy {np.__version__}"


@dataclass(frozen=True)
class Checkpoints:
    """The chunks of one study. Each is a file that is either whole or absent."""

    folder: Path
    fingerprint: str
    warnings: list[MrctWarning]

    @classmethod
    def open(cls, folder: str | os.PathLike[str], study: Study) -> "Checkpoints":
        """Claim a folder for a study, or refuse one that another study has claimed."""
        opened, code = cls(Path(folder), study_fingerprint(study), []), code_fingerprint(study)
        manifest = opened.folder / _MANIFEST
        if opened.folder.is_file():
            raise InputError(f"{folder} is a file, and checkpoints need a folder. Name another.")
        if not manifest.exists():
            opened.folder.mkdir(parents=True, exist_ok=True)
            _write(manifest, opened._stamp | {"made_by": _MADE_BY, "code": code})
        try:
            stamp = json.loads(manifest.read_bytes())
            opened._check(stamp)
            made_by = stamp["made_by"]
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
            raise InputError(
                f"{manifest} is not a record of checkpoints. Name another folder."
            ) from None
        if code and "code" not in stamp:  # The first release did not record it.
            _write(manifest, stamp := stamp | {"code": code, "code_unchecked": True})
        if stamp.get("code") != code:
            raise InputError(
                f"{folder} holds the checkpoints of another study: a custom method or generator "
                "has changed, or a variable or function that it uses. Undo the change, delete "
                "that folder, or name another."
            )
        if stamp.get("code_unchecked"):
            opened.warnings.append(
                MrctWarning(
                    f"The checkpoints in {folder} were begun by a release that did not record the "
                    "variables and functions that custom code uses. If any of those has changed "
                    "since, delete that folder and run the study again."
                )
            )
        if made_by != _MADE_BY:
            opened.warnings.append(
                MrctWarning(
                    f"Checkpoints begun with {made_by} were resumed with {_MADE_BY}. If the "
                    "random numbers or methods differ between them, a new run would differ."
                )
            )
        return opened

    def has(self, chunk: Chunk) -> bool:
        """Whether the chunk was finished."""
        return self._path(chunk).exists()

    def save(self, chunk: Chunk, tally: Tally) -> None:
        """Store a finished chunk."""
        arrays = [*tally.moments.values(), *(pieces[0][1] for pieces in tally.rows.values())]
        header = self._stamp | {
            "moments": list(tally.moments),
            "rows": list(tally.rows),
            "shapes": [array.shape for array in arrays],
            "troubles": [[key, astuple(one)] for key, one in tally.failures.items()],
        }
        numbers = np.concatenate([np.zeros(0), *(array.ravel() for array in arrays)])
        with replacing(self._path(chunk)) as scratch:
            np.savez(scratch, header=np.bytes_(json.dumps(header)), numbers=numbers)

    def load(self, chunk: Chunk) -> Tally:
        """Read a finished chunk."""
        path = self._path(chunk)
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                header, numbers = json.loads(stored["header"].item()), stored["numbers"]
        except (zipfile.BadZipFile, ValueError, KeyError, EOFError):
            raise InputError(
                f"The checkpoint {path} is damaged. Delete it, and its part will be run again."
            ) from None
        self._check(header)
        ends = np.cumsum([int(np.prod(shape)) for shape in header["shapes"]], dtype=int)
        arrays = map(np.reshape, np.split(numbers, ends), header["shapes"])
        return Tally(
            moments={tuple(key): next(arrays) for key in header["moments"]},
            rows={tuple(key): [(chunk.start, next(arrays))] for key in header["rows"]},
            failures={tuple(key): Failure(*one) for key, one in header["troubles"]},
        )

    @property
    def _stamp(self) -> dict[str, Any]:
        return {"format_version": CHECKPOINT_FORMAT, "study": self.fingerprint}

    def _check(self, stamp: dict[str, Any]) -> None:
        check_format(f"A checkpoint in {self.folder}", stamp["format_version"], CHECKPOINT_FORMAT)
        if stamp["study"] != self.fingerprint:
            raise InputError(
                f"{self.folder} holds the checkpoints of another study: its trials, methods, "
                "priors or seed differ. Delete that folder, or name another."
            )

    def _path(self, chunk: Chunk) -> Path:
        return self.folder / f"{chunk.scenario}-{chunk.start}-{chunk.stop}.npz"


def _write(manifest: Path, stamp: dict[str, Any]) -> None:
    with replacing(manifest) as scratch:
        scratch.write_text(json.dumps(stamp), encoding="utf-8")
