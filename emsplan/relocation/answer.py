"""What `advise` answers."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Advice:
    action: str  # "move" or "stay"; for a call, "send" or "wait"
    unit: str | None
    origin: str | None  # the station where it stands, or was bound
    destination: str | None
    reason: str
    policy: str
    warnings: tuple[str, ...]
    origin_name: str | None = None
    destination_name: str | None = None

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"warnings": list(self.warnings)}
