"""Lists of changes as flags, and as the JSON of the workbench. See docs/explore.md."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from emsplan.core.change import KINDS, Change, Flag, combine
from emsplan.errors import InputError

FORMAT = 2  # of a scenario's JSON


def list_flags() -> dict[str, Flag]:
    """Give the flag of each kind that has one, in the order in which flags are applied."""
    flags = {name: kind.flag for name, kind in KINDS.items() if kind.flag}
    return dict(sorted(flags.items(), key=lambda item: item[1].order))


def parse_flags(given: Mapping[str, object]) -> list[Change]:
    """Read flags that are named as Python arguments. Each holds one value or several."""
    flags = list_flags()
    names = {kind.replace("-", "_"): kind for kind in flags}
    if unknown := sorted(set(given) - set(names)):
        raise InputError(f"There is no change {unknown[0]!r}. Use one of {', '.join(names)}.")
    changes = []
    for name, kind in names.items():
        if (values := given.get(name)) is None:
            continue
        if isinstance(values, str) and flags[kind].commas:
            values = values.split(",")
        if isinstance(values, str) or not isinstance(values, Iterable):
            values = [values]
        changes += [KINDS[kind].parse(str(value).strip()) for value in values]
    return combine((), changes)


def parse_number(text: str, what: str) -> float:
    """Read a number as a person types it: with a decimal comma, a minus sign or a unit."""
    plain = re.sub(r"\s*(%|min|h)$", "", text.strip()).replace("−", "-")
    with suppress(ValueError):
        # Three digits after a comma may be thousands, so they are refused.
        if math.isfinite(number := float(re.sub(r",(?=\d{1,2}$)", ".", plain))):
            return number
    raise InputError(f"{what} must be a number, and {text[:40]!r} is not.")


def format_number(number: float) -> str:
    """Write a number so that `parse_number` reads back exactly the same."""
    return repr(float(number)).removesuffix(".0")


def is_saved_scenario(data: object) -> bool:
    return isinstance(data, dict) and isinstance(data.get("scenario"), str) and "format" in data


def changes_json(changes: Iterable[Change]) -> dict[str, Any]:
    return {"format": FORMAT, "changes": [change.to_json() for change in changes]}


def changes_from(data: Any, source: str) -> list[Change]:
    """Read a scenario of any format. `source` names it in an error."""
    version = data.get("format") if isinstance(data, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{source} has format {version}, and this emsplan reads up to {FORMAT}. "
            "Upgrade emsplan."
        )
    changes = []
    where = 'its top level, which needs "format": 2 and a list of "changes"'
    try:
        entries = _convert_format_1(data) if version == 1 else data["changes"]
        if version not in (1, FORMAT) or not isinstance(entries, list):
            raise TypeError
        for number, entry in enumerate(entries, 1):
            where = f"change {number}"
            changes.append(Change.from_json(entry))
        return combine((), changes)
    except InputError as error:
        raise InputError(f"{source}, {where}: {error}") from None
    except ValidationError as error:
        fault = error.errors()[0]
        where += f", {'.'.join(map(str, fault['loc']))} ({fault['msg'].lower()})"
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        pass
    raise InputError(f"{source} is damaged at {where}. Restore it, or build the scenario again.")


def _convert_format_1(data: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Format 1 held the edited strategy, so that becomes the one change "use this strategy".

    What it held beside the strategy follows as further changes, so that each can still be undone.
    """
    stored = data["strategy"]
    crews = stored["roster"]
    strategy = {
        "kind": "use-strategy",
        "roster": None if crews is None else {"crews": crews, "vehicles": stored.get("vehicles")},
        "sites": {
            station: {key: site[key] for key in ("name", "lat", "lon")}
            for station, site in data["placed"].items()
        },
        **{key: stored.get(key) or None for key in ("protection", "tactics", "policy")},
        **{key: data[key] for key in ("origin", "edits", "untuned", "fitted_on")},
    }
    if not (isinstance(data["closed"], list) and isinstance(data["off"], list)):
        raise TypeError
    return [
        strategy,
        *({"kind": "close", "station": station} for station in data["closed"]),
        *({"kind": "switch-off", "lever": lever} for lever in data["off"]),
        {"kind": "demand", "by": data["demand_percent"]},
        {"kind": "handover", "by": data["handover_min"]},
    ]
