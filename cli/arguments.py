"""Several commands share these argument types and flags."""

import argparse
import math
from collections.abc import Callable
from datetime import date


def _make_type(kind: type, fits: Callable[[float], bool], wanted: str) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value: float = kind(text)
        except ValueError:
            value = math.nan
        if not (math.isfinite(value) and fits(value)):
            raise argparse.ArgumentTypeError(f"give {wanted}, not {text!r}")
        return value

    return parse


number = _make_type(float, lambda _: True, "a number")
positive = _make_type(float, lambda value: value > 0, "a number above 0")
not_negative = _make_type(float, lambda value: value >= 0, "a number from 0")
share = _make_type(float, lambda value: 0 <= value < 1, "a share from 0 to below 1")
count = _make_type(int, lambda value: 1 <= value <= 100_000, "a whole number from 1 to 100,000")
whole = _make_type(int, lambda value: 0 <= value < 2**32, "a whole number from 0")


def port(text: str) -> int:
    found = int(whole(text))
    if found > 65535:
        raise argparse.ArgumentTypeError(f"give a port up to 65535, not {text!r}")
    return found


def several(parse: Callable[[str], float]) -> Callable[[str], tuple[float, ...]]:
    return lambda text: tuple(parse(part) for part in text.split(","))


def names(text: str) -> tuple[str, ...]:
    found = tuple(dict.fromkeys(part.strip() for part in text.split(",") if part.strip()))
    if not found:
        raise argparse.ArgumentTypeError("give one or more names, separated by commas")
    return found


def day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a date as YYYY-MM-DD, not {text!r}") from None


def add_targets(parser: argparse.ArgumentParser, *, required: bool) -> None:
    parser.add_argument(
        "--within", type=positive, required=required, metavar="MIN", help="on-time threshold"
    )
    parser.add_argument(
        "--bound",
        type=several(positive),
        default=(),
        metavar="MIN,...",
        help="thresholds of priorities 2, 3, ...; the last holds for the rest",
    )
