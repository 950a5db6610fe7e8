"""Read emsplan.toml with helpful errors, and write it with comments."""

import difflib
import re
import textwrap
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from emsplan.errors import InputError
from emsplan.settings import FORMAT, Settings
from emsplan.wording import quote_for_shell


def read_settings(path: Path) -> Settings:
    if not path.is_file():
        raise InputError(
            f"There is no {path}. Check the folder's name, or make it with: "
            f"emsplan init {quote_for_shell(path.parent)} --calls FILE --fleet N"
        )
    raw = path.read_bytes()
    try:
        encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        text = raw.decode(encoding)
        _require_plain_paths(path, text)
        data = tomllib.loads(text)
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it again as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from None
    if isinstance(data.get("format"), int) and data["format"] > FORMAT:
        raise InputError(
            f"{path} has format {data['format']}, and this emsplan reads up to {FORMAT}. "
            "Upgrade emsplan."
        )
    return validate_settings(data, str(path))


def _require_plain_paths(path: Path, text: str) -> None:
    r"""Refuse backslashes in a double-quoted path, where `C:\new` would hold a line break."""
    for number, line in enumerate(text.splitlines(), 1):
        if not (found := re.match(r'\s*[\w.]+\s*=\s*(?:\{.*?=\s*)?"([^"]*\\[^"]*)"', line)):
            continue
        key = line.split("=")[0]
        is_path = "path" in key or re.search(r"^[A-Za-z]:|^\\\\|\.\w{2,7}$", found[1])
        if is_path and "\\" in re.sub(r"\\(\\|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})", "", found[1]):
            forward = found[1].replace("\\", "/")
            raise InputError(
                f"{path}, line {number}: between double quotes, a backslash starts a special "
                f"character. Write the path as \"{forward}\", or in single quotes: '{found[1]}'."
            )


def validate_settings(data: Mapping[str, Any], source: str) -> Settings:
    try:
        return Settings.model_validate(data)
    except ValidationError as error:
        # A misspelt key also shows up as a missing one, and the misspelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    key = ".".join(str(part) for part in fault["loc"])
    if fault["type"] == "extra_forbidden":
        raise InputError(f"{source}: unknown key {key}. {_suggest_key(fault['loc'])}")
    if fault["type"] == "missing":
        raise InputError(f"{source}: {key} is missing. Add it.")
    if fault["type"] == "value_error":
        raise InputError(f"{source}: {key}: {fault['msg'].removeprefix('Value error, ')}.")
    raise InputError(f"{source}: {key} = {fault['input']!r} is not allowed. {fault['msg']}.")


def apply_flags(settings: Settings, section: str, flags: Mapping[str, Any]) -> Settings:
    """Override a section's keys by the flags of the command of that name. None is no flag."""
    data = settings.model_dump(exclude_unset=True)
    given = {key: value for key, value in flags.items() if value is not None}
    return validate_settings(data | {section: data.get(section, {}) | given}, f"emsplan {section}")


def format_settings(settings: Settings) -> str:
    """Format the settings as TOML. A key that was not set is a comment with its default."""
    head = "# emsplan settings. A line like `# key = value` shows a default or an example."
    return "\n".join([head, "", *_format_table(settings, ())]) + "\n"


def find_section(annotation: Any) -> type[BaseModel] | None:
    """Find the settings class in a field's annotation, or return None for a plain value."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(find_section, get_args(annotation))), None)


def _suggest_key(location: tuple[int | str, ...]) -> str:
    section: type[BaseModel] = Settings
    for part in location[:-1]:
        if part in section.model_fields:
            section = find_section(section.model_fields[str(part)].annotation) or section
    close = difflib.get_close_matches(str(location[-1]).lower(), section.model_fields, n=1)
    if close:
        return f"Did you mean {close[0]}?"
    return f"The keys there are {', '.join(section.model_fields)}."


def _format_table(section: BaseModel, path: tuple[str, ...]) -> Iterator[str]:
    nested: list[str] = []
    values = section.model_dump(mode="json", exclude_none=True)
    for name, field in type(section).model_fields.items():
        value, here = getattr(section, name), (*path, name)
        comment = [f"# {line}" for line in textwrap.wrap(field.description or "", 96)]
        if isinstance(value, BaseModel):
            nested += ["", *comment, f"[{'.'.join(here)}]", *_format_table(value, here)]
        elif isinstance(value, Mapping) and value:
            nested += ["", *comment, *_format_mapping(value, values[name], here)]
        elif value is None and find_section(field.annotation):
            nested += ["", *comment, f"# [{'.'.join(here)}]", '# path = "FILE"']
        elif value is not None and (name in section.model_fields_set or name == "format"):
            yield from [*comment, f"{name} = {format_toml_value(values[name])}"]
        else:
            shown = field.examples[0] if field.examples else values.get(name, "")
            yield from [*comment, f"# {name} = {format_toml_value(shown)}"]
    yield from nested


def _format_mapping(value: Mapping[Any, Any], plain: Any, path: tuple[str, ...]) -> Iterator[str]:
    import tomlkit

    name = ".".join(path)
    if all(isinstance(entry, BaseModel) for entry in value.values()):
        for key, entry in value.items():
            yield from [
                f"[{name}.{tomlkit.key(str(key)).as_string()}]",
                *_format_table(entry, path),
            ]
    else:
        yield f"[{name}]"
        yield from (
            f"{tomlkit.key(k).as_string()} = {format_toml_value(v)}" for k, v in plain.items()
        )


def format_toml_value(value: Any) -> str:
    import tomlkit

    if isinstance(value, Mapping):
        pairs = (
            f"{tomlkit.key(str(k)).as_string()} = {format_toml_value(v)}" for k, v in value.items()
        )
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(format_toml_value, value)) + "]"
    return str(tomlkit.item(value).as_string())
