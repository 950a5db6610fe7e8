"""Writes settings.md from the settings' own descriptions: `python docs/make_settings.py`."""

from pathlib import Path
from typing import get_origin

from pydantic_core import to_jsonable_python

from emsplan.settings import Settings
from emsplan.settings.file import section_of, toml_value

HEAD = """# Settings

`emsplan init` writes `emsplan.toml` with these keys as comments. An unknown key is refused, with
a suggestion. Paths are relative to the service folder. `docs/make_settings.py` writes this page.
"""


def tables(section, path=(), about="", repeated=False):
    rows, nested = [], []
    for name, field in section.model_fields.items():
        if inner := section_of(field.annotation):
            key = f"{name}.N" if name == "targets" else name
            repeated = get_origin(field.annotation) is tuple
            nested += tables(inner, (*path, key), field.description or "", repeated)
            continue
        default = "required"
        if not field.is_required():
            value = to_jsonable_python(field.get_default(call_default_factory=True))
            default = "" if value in (None, "", [], {}) else f"`{toml_value(value)}`"
        meaning = field.description or ""
        if field.examples:
            meaning += f" Example: `{toml_value(to_jsonable_python(field.examples[0]))}`."
        rows.append(" | ".join(["", f"`{name}`", default, meaning.replace("|", r"\|"), ""]).strip())
    table = f"[{'.'.join(path)}]"
    title = (f"`[{table}]`" if repeated else f"`{table}`") if path else "Top level"
    head = ["", f"## {title}", "", *([about, ""] if about else [])]
    return [*head, "| Key | Default | Meaning |", "| --- | --- | --- |", *rows, *nested]


def page():
    return HEAD + "\n".join(tables(Settings)) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("settings.md").write_text(page(), encoding="utf-8")
