"""Caches the latest fit of today's service on disk, so that repeated commands are quick."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from emsplan.core.world import World
from emsplan.ingest.files.writing import write_atomically
from emsplan.settings import Settings

Json = dict[str, Any]


class FitCache:
    """Without a folder, nothing is cached. A lost or damaged file only costs a new fit."""

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder

    def recall(
        self, name: str, world: World, settings: Settings, more: object, find: Callable[[], Json]
    ) -> Json:
        """Call `find`, unless its result is cached for these calls, settings, `more` and code."""
        if self.folder is None:
            return find()
        path, key = self.folder / f"{name}.json", _key(world, settings, more)
        with suppress(OSError, ValueError, KeyError, TypeError):
            return dict(json.loads(path.read_bytes())[key])
        found = find()
        with suppress(OSError):
            write_atomically(path, json.dumps({key: found}))
        return found


NO_FIT_CACHE = FitCache()


def _key(world: World, settings: Settings, more: object) -> str:
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    code = [(path.stat().st_mtime_ns, path.stat().st_size) for path in sources]
    digest = hashlib.sha256(repr((code, settings.model_dump_json(), more)).encode())
    hashes = world.calls.hash_rows(), world.stations.hash_rows()
    for values in (*hashes, world.requests.response_min):
        digest.update(np.asarray(values).tobytes())
    return digest.hexdigest()
