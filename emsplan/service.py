"""A service folder: its settings, and where its plans and state lie."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from emsplan.settings import Settings
from emsplan.settings.file import read_settings

SETTINGS_FILE = "emsplan.toml"


@dataclass(frozen=True)
class Service:
    folder: Path
    settings: Settings

    @classmethod
    def open(cls, folder: str | Path) -> "Service":
        settings = read_settings(Path(folder) / SETTINGS_FILE)
        return cls(Path(folder).resolve(), settings)

    def resolve(self, path: str | Path) -> Path:
        """A path in the settings is relative to the service folder."""
        return self.folder / Path(path).expanduser()

    @property
    def plans(self) -> Path:
        return self.folder / "plans"

    @property
    def state(self) -> Path:
        """The folder of the store, the caches, and the embedded MLflow and Prefect."""
        path = self.folder / ".emsplan"
        path.mkdir(exist_ok=True)
        return path

    @contextmanager
    def turn(self, name: str, waiting: Callable[[], object] = lambda: None) -> Iterator[None]:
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
