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
from wpcn_torch.studies.sweep.records import Chunk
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
        self.path, self.plan, self._asked = Path(path).expanduser(), plan, describe(plan)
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
            for leftover in [*self.path.glob(".partial-*"), *self.path.glob("chunks/.partial-*")] if alone else ():
                leftover.unlink()
            if not (self.path / MANIFEST).exists():
                with atomic_path(self.path / MANIFEST) as temporary:
                    temporary.write_text(json.dumps(self._manifest, indent=1) + "\n", encoding="utf-8")
            yield

    def chunks(self, point: int, count: int) -> Iterator[tuple[int, Chunk]]:
        """A point's first `count` draws, chunk by chunk, each with the number of its first."""
        for start in range(0, count, self.chunk_draws):
            yield start, Chunk._make(array[:, : count - start] for array in self.read(point, start))

    def read(self, point: int, start: int) -> Chunk:
        path = self._chunk_path(point, start)
        with naming(path), decoding(), path.open("rb") as file:
            arrays = legacy.sweep_chunk(dict(np.load(file)))
            if arrays["label"] != f"{self._settings_hash} {point} {start}":
                raise InputError("it is not this sweep's chunk")
            return Chunk(*(arrays[name] for name in Chunk._fields))

    def saved_draws(self, point: int, start: int) -> int:
        """How many of a chunk's draws are done. A damaged chunk is set aside, to be solved again."""
        path = self._chunk_path(point, start)
        try:
            return self.read(point, start).draws if path.exists() else 0
        except InputError as error:
            path.replace(path.with_suffix(".damaged"))
            warn(f"{error}. Its draws will be solved again")
            return 0

    def append(self, point: int, first_draw: int, chunk: Chunk) -> None:
        """Save draws from `first_draw` on, after those that their chunk already has."""
        start = first_draw - first_draw % self.chunk_draws
        if start < first_draw:
            chunk = self.read(point, start).followed_by(chunk)
        label = f"{self._settings_hash} {point} {start}"
        write_arrays(self._chunk_path(point, start), {"label": label} | chunk._asdict())

    def _chunk_path(self, point: int, start: int) -> Path:
        return self.path / "chunks" / f"point{point:04d}-draw{start:08d}.npz"

    def _adopt(self) -> None:
        if (self.path / MANIFEST).exists():
            self._manifest = stored = read_manifest(self.path)
            with naming(self.path / MANIFEST), decoding(_DAMAGED):
                found = differences(legacy.sweep_settings(stored["settings"], stored["format_version"]), self._asked)
            if found:
                raise InputError(f"{self.path} holds another sweep: {'; '.join(found)}. Choose another folder.")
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
