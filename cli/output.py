"""Print results. Users' text is never read as markup or as terminal codes."""

import argparse
import json
import logging
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from textwrap import wrap
from typing import TYPE_CHECKING, Any

from emsplan.progress import log
from emsplan.wording import printable

if TYPE_CHECKING:
    from emsplan.report.tables import Row
    from emsplan.report.verdict import Answer

_TITLE_WIDTH = 12


def show_progress() -> None:
    if not any(handler.name == "terminal" for handler in log.handlers):
        handler = logging.StreamHandler(sys.stderr)
        handler.name = "terminal"
        log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False


def emit(args: argparse.Namespace, data: Mapping[str, Any], show: Callable[[Any], None]) -> None:
    """Print a command's result: as JSON with `--json`, else through `show`."""
    if args.json:
        print(json.dumps(data, allow_nan=False))
    else:
        show(data)


def say(text: str = "", *, bold: bool = False) -> None:
    from rich.text import Text

    _make_console().print(Text(printable(text), style="bold" if bold else ""), soft_wrap=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, text: int = 1) -> None:
    """Print a table. The first `text` columns align left, and the figures after them right."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for i, title in enumerate(header):
        grid.add_column(Text(title), justify="left" if i < text else "right", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    _make_console().print(grid)


def print_notes(title: str, lines: Sequence[str]) -> None:
    if lines:
        say(f"\n{title}", bold=True)
        for line in lines:
            say(f"- {line}")


def print_answer(title: str, answer: "Answer") -> None:
    """Print the first screen of a study: the answer, its cost and who loses."""
    say(f"\n{title}")
    say(answer.action, bold=True)
    if answer.doubt:
        say(answer.doubt, bold=True)
    say(f"\n{answer.sentence}")
    if answer.cost:
        say(f"\nGain: {answer.gain}" if answer.gain else "")
        say(f"Cost a day: {answer.cost}\nWho loses: {answer.losers}")


def show_rows(title: str, rows: Sequence["Row"]) -> None:
    """Print a table that a page shows too, and explain the marks in it."""
    from emsplan.report.tables import CHOSEN_MARK, NOISE_MARK, as_cell, group_titles

    if not rows:
        return
    say(f"\n{title}", bold=True)
    cells = [[as_cell(value) for value in row.values()] for row in rows]
    header = [
        "\n".join(
            [*wrap(heading if name == names[0] else "", _TITLE_WIDTH), *wrap(name, _TITLE_WIDTH)]
        )
        for heading, names in group_titles(rows[0])
        for name in names
    ]
    print_table(header, ([f"{cell.text} {cell.mark}".strip() for cell in row] for row in cells))
    used = {cell.mark for row in cells for cell in row}
    meanings = {CHOSEN_MARK: "chosen", NOISE_MARK: "inside the noise"}
    if key := "  ".join(f"{mark} {meaning}" for mark, meaning in meanings.items() if mark in used):
        say(key)


def add_details(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--details", action="store_true", help="also print the methods and the assumptions"
    )


def print_published(folder: Path, files: Mapping[str, str]) -> None:
    """Print the path of each of `files` that exists, after what it is for."""
    say()
    for name, use in files.items():
        if (folder / name).exists():
            say(f"{use}: {folder / name}")


def _make_console() -> Any:
    from rich.console import Console

    # Piped output has no width to fit, so tables should not fold.
    return Console(highlight=False, width=None if sys.stdout.isatty() else 160)
