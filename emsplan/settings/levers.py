"""A lever is one kind of change that a service allows a plan to make."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator

LEVERS = ("stations", "reserve", "dispatch", "cover", "divert", "posts")
INIT_LEVERS = LEVERS[:4]  # what `init` writes


def validate_levers(given: Sequence[str]) -> tuple[str, ...]:
    """Validate the levers, and return them in the order of `LEVERS`."""
    for name in given:
        if name not in LEVERS:
            raise ValueError(f"there is no lever {name!r}; choose from {', '.join(LEVERS)}")
    if "posts" in given and "cover" not in given:
        raise ValueError("units reach posts only by the lever cover; add it, or leave posts out")
    return tuple(name for name in LEVERS if name in given)


Levers = Annotated[tuple[str, ...], AfterValidator(validate_levers)]
