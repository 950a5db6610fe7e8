"""The manual stays true to the product."""

import json
import re
import runpy
import tomllib

import manual
import pandas as pd
import pytest
from manual import DOCS, PAGES, blocks, commands, prose, sections
from support import CASES, ROOT

from emsplan import api
from emsplan.cli.main import build_parser, main
from emsplan.settings import Settings
from emsplan.settings.file import find_section, validate_settings

by_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
LEAST_SETTINGS = {
    "timezone": "UTC",
    "calls": {"path": "calls.csv", "columns": {"time": "time", "lat": "lat", "lon": "lon"}},
    "fleet": {"units": 14},
    "targets": {"1": {"within_min": 8}},
}


def merged(data, more):
    both = {key: merged(data[key], more[key]) for key in more if isinstance(data.get(key), dict)}
    return data | more | both


def test_the_command_line_takes_every_command_in_the_manual():
    found = [command for page in PAGES for command in commands(page)]
    assert len(found) > 20
    for command in found:
        assert build_parser(command).parse_args(command).run


def test_every_toml_block_loads():
    found = [block for page in PAGES for block in blocks(page, "toml")]
    assert len(found) >= 4
    for block in found:
        validate_settings(merged(LEAST_SETTINGS, tomllib.loads(block)), block)


@pytest.mark.parametrize("name", ["commands.md", "settings.md"])
def test_the_generated_pages_are_current(name):
    page = runpy.run_path(str(DOCS / "make_reference.py"))["pages"]()[name]
    assert manual.text_of(DOCS / name) == page, "run python docs/make_reference.py"


def test_the_settings_page_shows_as_lists_only_the_tables_that_repeat():
    lists = re.findall(r"^## `\[\[(.*)\]\]`", prose(DOCS / "settings.md"), re.M)
    assert lists == ["fleet.shifts", "coverage.needs"]


def test_flags_and_settings_in_the_text_exist():
    text = "".join(prose(page) for page in PAGES if page.stem not in ("benchmarks", "papers"))
    known = set(re.findall(r"--[a-z-]+", manual.text_of(DOCS / "commands.md")))
    assert set(re.findall(r"`(--[a-z-]+)", text)) - known == set()
    tables = {name: find_section(field.annotation) for name, field in Settings.model_fields.items()}
    named = [pair for pair in re.findall(r"`(\w+)\.(\w+)[` ]", text) if tables.get(pair[0])]
    assert len(named) > 20
    files = ("csv", "json", "geojson", "html", "py")
    assert [(t, key) for t, key in named if key not in (*tables[t].model_fields, *files)] == []


@by_page
def test_links_lead_somewhere(page):
    def leads(path, anchor):
        target = page.parent / path if path else page
        return target.exists() and (not anchor or anchor in sections(target))

    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    assert [link for link in links if not leads(*link)] == []


def test_the_readme_lists_every_page():
    linked = set(re.findall(r"\(docs/([\w-]+\.md)", prose(ROOT / "README.md")))
    assert linked == {page.name for page in DOCS.glob("*.md")}


def test_the_pages_that_the_source_names_exist():
    folders = ("emsplan", "cli", "flows", "tasks", "workbench", "tests", "benchmarks")
    sources = [ROOT / "prefect.yaml", *(p for f in folders for p in (ROOT / f).rglob("*.py"))]
    named = {n for path in sources for n in re.findall(r"docs/[\w-]+\.\w+", manual.text_of(path))}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_commands_on_tables_run(monkeypatch, capsys):
    monkeypatch.chdir(CASES)
    assert [main([*line, "--json"]) for line in commands(DOCS / "tables.md")] == [0] * 4
    printed = capsys.readouterr().out
    manual.assert_documented("kpi", json.loads(printed[printed.rindex("\n{") :]))


def test_the_notebook_example_runs(monkeypatch):
    monkeypatch.chdir(CASES)
    names = {}
    exec(*blocks(DOCS / "tables.md", "python"), names)
    assert names["result"].allocation.fleet == 5
    assert names["kpi"]["calls"] == pd.read_csv("requests-1.csv")["request"].nunique()


def test_a_pandas_frame_is_a_table_too():
    frame = pd.read_csv(CASES / "requests-1.csv")
    assert api.replay(frame, CASES / "allocation.csv", within=8)["on_time"] == 35
