"""Tables that a page and the terminal both show.

A table is a list of rows, and a row maps each column's title to its cell. A title of two lines
puts the column under a heading that it shares with its neighbours.
"""

import math
from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple

from emsplan.core.intervals import Interval
from emsplan.wording import signed_gain_text

CHOSEN_MARK, NOISE_MARK = "*", "~"


class Cell(NamedTuple):
    text: str
    style: str = ""  # its CSS classes; "chosen" in a row's first cell highlights the row
    note: str = ""  # in small print under the text, on a page
    mark: str = ""  # after the text, on the terminal


Row = dict[str, Cell | str]


def as_cell(value: Cell | str) -> Cell:
    return value if isinstance(value, Cell) else Cell(value)


def group_titles(titles: Iterable[str]) -> list[tuple[str, list[str]]]:
    """Gather the titles of neighbouring columns under their shared heading, which may be ""."""
    runs = groupby((title.rpartition("\n") for title in titles), lambda parts: parts[0])
    return [(heading, [parts[2] for parts in run]) for heading, run in runs]


def noted_cell(text: str, note: str = "", chosen: bool = False) -> Cell:
    """Make a cell whose note the terminal shows too."""
    return Cell(text, "chosen" if chosen else "", note, f"({note})" if note else "")


def gain_cell(gain: Interval, instead: str = "") -> Cell:
    """Show a gain, or the word `instead`. It is never green, as a row does not say who pays."""
    if instead:
        return Cell(instead, "noise")
    if math.isnan(gain.value):
        return Cell("–")
    if gain.inside_noise:
        return Cell(signed_gain_text(gain), "noise", "inside the noise", NOISE_MARK)
    return Cell(signed_gain_text(gain), "clear" if gain.tone == "good" else "bad")


def target_cell(met: bool) -> Cell:
    return Cell("met", "good") if met else Cell("not met", "noise")
