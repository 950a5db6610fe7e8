"""Reading changes that a person has typed."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress

from emsplan.core.change import KINDS, Change, Flag, combine
from emsplan.errors import InputError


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
