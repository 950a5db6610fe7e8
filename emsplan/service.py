"""A Service is a folder with its settings, its published plans and its state."""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from uuid import uuid4

from filelock import FileLock, Timeout

from emsplan.ingest.files.writing import write_atomically
from emsplan.settings import Settings
from emsplan.settings.file import read_settings

SETTINGS_FILE = "emsplan.toml"
_STATE = ".emsplan"
_IDENTITY = "identity.json"


@dataclass(frozen=True)
class Identity:
    """Prefect and MLflow know a service by this. It survives a move, and a copy gets its own."""

    id: str
    name: str  # of the folder, when it was first seen
    folder: str  # where it was last seen


@dataclass(frozen=True)
class Service:
    folder: Path
    settings: Settings

    @classmethod
    def open(cls, folder: str | Path) -> "Service":
        settings = read_settings(Path(folder) / SETTINGS_FILE)
        return cls(Path(folder).resolve(), settings)

    def resolve(self, path: str | Path) -> Path:
        """Resolve a path from the settings, which is relative to the service folder."""
        return self.folder / Path(path).expanduser()

    @property
    def plans(self) -> Path:
        return self.folder / "plans"

    @property
    def state(self) -> Path:
        """This folder holds the store, the caches, and the embedded MLflow and Prefect."""
        path = self.folder / _STATE
        path.mkdir(exist_ok=True)
        return path

    @property
    def title(self) -> str:
        return self.settings.name or self.folder.name

    @cached_property
    def identity(self) -> Identity:
        with self.lock("identity"):
            known = _read_identity(self.folder)
            if known and known.folder == str(self.folder):
                return known
            if known and not self._is_copy_of(known):
                found = replace(known, folder=str(self.folder))
            else:
                found = Identity(self._make_id(), self.folder.name, str(self.folder))
            write_atomically(self.state / _IDENTITY, json.dumps(asdict(found)))
            return found

    def _is_copy_of(self, known: Identity) -> bool:
        original = _read_identity(Path(known.folder))
        return bool(original and original.id == known.id and not self.folder.samefile(known.folder))

    def _make_id(self) -> str:
        """Make an id. An older folder's `id` file gives the one that its MLflow runs carry."""
        older = self.state / "id"
        seed = older.read_text() if older.exists() else uuid4().hex
        return hashlib.sha256(f"{seed}{self.folder}".encode(errors="replace")).hexdigest()[:12]

    @contextmanager
    def lock(self, name: str, waiting: Callable[[], object] = lambda: None) -> Iterator[None]:
        """Hold the folder's lock of this name. The system frees it if the process dies."""
        lock = FileLock(self.state / f"{name}.lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            waiting()
            lock.acquire()
        try:
            yield
        finally:
            lock.release()


def _read_identity(folder: Path) -> Identity | None:
    with suppress(OSError, ValueError, TypeError):
        return Identity(**json.loads((folder / _STATE / _IDENTITY).read_bytes()))
    return None
