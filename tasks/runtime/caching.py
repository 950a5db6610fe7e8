"""Caching a step on the content of its inputs, and keeping that cache within its size."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from prefect.cache_policies import CachePolicy
from prefect.context import TaskRunContext

from emsplan.tasks.runtime.fingerprint import code_version, fingerprint

_digests: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


@dataclass
class ByContent(CachePolicy):
    """Keys a `Step` by its name, its function, the code's version and its arguments' content."""

    def compute_key(
        self,
        task_ctx: TaskRunContext,
        inputs: dict[str, Any],
        flow_parameters: dict[str, Any],
        **kwargs: Any,
    ) -> str | None:
        folder = getattr(task_ctx.result_store.result_storage, "basepath", None)
        if folder is None or not Path(folder).is_dir():
            return None  # the service has turned its cache off
        call = inputs["step"].call
        name = (inputs["step"].name, call.func.__module__, call.func.__qualname__)
        contents = [_digest(argument) for argument in (*call.args, call.keywords)]
        key = f"{call.func.__name__}-{fingerprint((name, code_version(), contents))[:40]}"
        if (Path(folder) / key).exists():
            with suppress(OSError):
                (Path(folder) / key).touch()  # `prune` drops what was used least lately
        return key


def prune(folder: Path, keep_mb: int) -> None:
    """Delete the results used least lately, until the rest fit."""
    files = [(path.stat(), path) for path in folder.iterdir()]
    size = 0
    for stat, path in sorted(files, key=lambda file: -file[0].st_mtime):
        size += stat.st_size
        if size > keep_mb * 1e6:
            path.unlink()


def _digest(value: Any) -> str:
    """Fingerprint an argument. A study goes to dozens of tasks but is frozen, so once is enough."""
    declared = getattr(value, "__dataclass_params__", None)
    # Only a dataclass without `eq` is hashed by identity, as a key of `_digests` must be.
    if declared is None or not declared.frozen or declared.eq:
        return fingerprint(value)
    if value not in _digests:
        _digests[value] = fingerprint(value)
    return _digests[value]
