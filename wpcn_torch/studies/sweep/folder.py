"""A sweep's folder: its settings in sweep.json, and its finished work in chunks/."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from wpcn_torch import __version__
from wpcn_torch.files import legacy
from wpcn_torch.files.arrays import write_arrays
from wpcn_torch.files.atomic import PathLike, atomic_path, check_writable
from wpcn_torch.files.locking import sole_run
from wpcn_torch.files.overwrite import check_replaceable
from wpcn_torch.files.variables import decoding
from wpcn_torch.files.versions import has_stamp, stamp
from wpcn_torch.runtime.errors import InputError, naming, warn
from wpcn_torch.studies.sweep.plan import Plan
from wpcn_torch.studies.sweep.records import RECORD, Chunk
from wpcn_torch.studies.sweep.settings import describe, differences

VERSION = 2
MANIFEST, SUMMARY, DRAWS = "sweep.json", "summary.csv", "draws.csv"
KINDS = {SUMMARY: "sweep-summary", DRAWS: "sweep-draws"}
_DAMAGED = "it is damaged. Restore it, or choose another folder"
# A kill costs each worker one chunk, so the slow engine gets small ones.
_CHUNK_DRAWS = {"native": 25, "cvxpy": 5}


class Folder:
    """Chunks start at multiples of `chunk_draws` whatever the count, so an extended run equals a fresh one."""

    def __init__(self, path: PathLike, plan: Plan, force: bool = False) -> None:
        """Refuse a folder that holds anything but this plan's work. Nothing is written."""
        self.path, self.plan = Path(path).expanduser(), plan
        self._manifest_path = self.path / MANIFEST
        self._asked = describe(plan)
        self._adopt()
        for name, kind in KINDS.items():
            check_replaceable(self.path / name, kind, force)
        check_writable(self.path / "chunks" / "chunk.npz")

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Keep other runs out. The lock dies with its process, so a kill leaves none behind."""
        (self.path / "chunks").mkdir(parents=True, exist_ok=True)
        with sole_run("sweep", self.path) as alone:
            self._adopt()  # another run may have begun and ended since the first look
            for folder in (self.path, self.path / "chunks") if alone else ():
                for leftover in folder.glob(".partial-*"):
                    leftover.unlink()
            if not self._manifest_path.exists():
                with atomic_path(self._manifest_path) as temporary:
                    temporary.write_text(json.dumps(self._manifest, indent=1) + "\n", encoding="utf-8")
            yield

    def blocks(self, count: int) -> Iterator[tuple[int, int]]:
        """The first draw of each chunk, and the draw after its last."""
        for start in range(0, count, self.chunk_draws):
            yield start, min(start + self.chunk_draws, count)

    def read(self, point: int, start: int) -> Chunk:
        path = self._chunk_path(point, start)
        with naming(path), decoding(), path.open("rb") as file:
            arrays = legacy.sweep_chunk(dict(np.load(file)))
            chunk = Chunk(*(arrays[name] for name in Chunk._fields))
            shapes = {array.shape[:2] for array in chunk} | {(len(self.plan.points[point].curves), chunk.draws)}
            if arrays["label"] != self._label(point, start) or chunk.records.dtype != RECORD or len(shapes) > 1:
                raise InputError("it is not this sweep's chunk")
        return chunk

    def saved_draws(self, point: int, start: int) -> int:
        """How many of a chunk's draws are done. A damaged chunk is set aside, to be solved again."""
        path = self._chunk_path(point, start)
        if not path.exists():
            return 0
        try:
            return self.read(point, start).draws
        except InputError as error:
            path.replace(path.with_suffix(".damaged"))
            warn(f"{error}. Its draws will be solved again")
            return 0

    def append(self, point: int, first_draw: int, chunk: Chunk) -> None:
        """Save draws from `first_draw` on, after those that their chunk already has."""
        start = first_draw - first_draw % self.chunk_draws
        if start < first_draw:
            chunk = self.read(point, start).followed_by(chunk)
        path = self._chunk_path(point, start)
        try:
            write_arrays(path, {"label": np.array(self._label(point, start)), **chunk._asdict()})
        except (OSError, InputError) as error:
            cause = getattr(error.__cause__ or error, "strerror", None) or error
            raise InputError(
                f"Cannot write {path}: {cause}. The finished chunks are kept, and the same command resumes."
            ) from error

    def _chunk_path(self, point: int, start: int) -> Path:
        return self.path / "chunks" / f"point{point:04d}-draw{start:08d}.npz"

    def _label(self, point: int, start: int) -> str:
        return f"{self._settings_hash} {point} {start}"

    def _adopt(self) -> None:
        if self._manifest_path.exists():
            self._manifest = stored = read_manifest(self.path)
            with naming(self._manifest_path), decoding(_DAMAGED):
                found = differences(legacy.sweep_settings(stored["settings"], stored["format_version"]), self._asked)
            if found:
                raise InputError(
                    f"{self.path} holds a sweep with other settings: {'; '.join(found)}. "
                    "Repeat those settings, or choose another folder."
                )
        elif any((self.path / "chunks").glob("[!.]*")):
            raise InputError(f"{self.path} holds other results, with no sweep.json. Choose another folder.")
        else:
            about = {"release": __version__, "chunk_draws": _CHUNK_DRAWS.get(self.plan.solver.engine, 1)}
            self._manifest = stamp("sweep", VERSION) | about | {"settings": self._asked}
        self.chunk_draws: int = self._manifest["chunk_draws"]
        text = json.dumps([self.chunk_draws, self._manifest["settings"]], sort_keys=True)
        self._settings_hash = hashlib.sha256(text.encode()).hexdigest()[:16]


def read_manifest(folder: Path) -> dict[str, Any]:
    with naming(folder / MANIFEST), decoding(_DAMAGED):
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        if not has_stamp(manifest.get, "sweep", VERSION) or not range(manifest["chunk_draws"]):
            raise InputError("it does not describe a sweep. Choose another folder")
    return manifest
