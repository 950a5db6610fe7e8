"""Writes commands.md and settings.md from the program: `python docs/make_reference.py`."""

import argparse
from pathlib import Path
from typing import get_origin

from pydantic_core import to_jsonable_python

from emsplan.cli.main import COMMANDS, build_parser
from emsplan.settings import Settings
from emsplan.settings.file import find_section, format_toml_value

COMMANDS_HEAD = """# Commands

`docs/make_reference.py` writes this page from the text of `--help`.

Every command takes `--json`, and then prints [one JSON object](json.md). Progress goes to standard
error. The exit code is 0 on success, 2 for bad input or settings, 3 for an infeasible problem, and
130 after Ctrl-C.
"""
SETTINGS_HEAD = """# Settings

`emsplan init` writes `emsplan.toml` with these keys as comments. An unknown key is refused, with
a suggestion. Paths are relative to the service folder. `docs/make_reference.py` writes this page.
"""


def row(*cells):
    return " | ".join(["", *(cell.replace("|", r"\|") for cell in cells), ""]).strip()


def arguments_of(name):
    # argparse has no public way to list a parser's arguments.
    (commands,) = (a for a in build_parser([name])._actions if a.nargs == argparse.PARSER)
    return [a for a in commands.choices[name]._actions if a.dest not in ("help", "json")]


def spelling(argument):
    choices = argument.choices and "|".join(argument.choices)
    value = argument.metavar or choices or argument.dest.upper()
    values = [] if argument.nargs == 0 else [value] if isinstance(value, str) else value
    return " ".join([*argument.option_strings, *values])


def command(name):
    arguments, summary = arguments_of(name), COMMANDS[name]
    needed = [spelling(argument) for argument in arguments if argument.required]
    return [
        *("", f"## `{name}`", "", f"{summary[0].upper()}{summary[1:]}.", ""),
        *("```text", " ".join(["emsplan", name, *needed]), "```", ""),
        *(row("Argument", "Meaning"), row("---", "---")),
        *(row(f"`{spelling(argument)}`", argument.help or "") for argument in arguments),
    ]


def tables(section, path=(), about="", repeated=False):
    rows, nested = [], []
    for name, field in section.model_fields.items():
        if inner := find_section(field.annotation):
            key = f"{name}.N" if name == "targets" else name
            is_list = get_origin(field.annotation) is tuple
            nested += tables(inner, (*path, key), field.description or "", is_list)
            continue
        default = "required"
        if not field.is_required():
            value = to_jsonable_python(field.get_default(call_default_factory=True))
            default = "" if value in (None, "", [], {}) else f"`{format_toml_value(value)}`"
        meaning = field.description or ""
        if field.examples:
            meaning += f" Example: `{format_toml_value(to_jsonable_python(field.examples[0]))}`."
        rows.append(row(f"`{name}`", default, meaning))
    table = f"[{'.'.join(path)}]"
    title = (f"`[{table}]`" if repeated else f"`{table}`") if path else "Top level"
    head = ["", f"## {title}", "", *([about, ""] if about else [])]
    return [*head, row("Key", "Default", "Meaning"), row("---", "---", "---"), *rows, *nested]


def pages():
    lines = [line for name in COMMANDS for line in command(name)]
    return {
        "commands.md": COMMANDS_HEAD + "\n".join(lines) + "\n",
        "settings.md": SETTINGS_HEAD + "\n".join(tables(Settings)) + "\n",
    }


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).with_name(name).write_text(text, encoding="utf-8", newline="\n")
