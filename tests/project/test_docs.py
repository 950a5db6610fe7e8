"""The manual stays true to the product."""

import re
import runpy
import shlex

import pandas as pd
import pytest
from support import CASES, ROOT

from emsplan import api
from emsplan.cli.main import main, parser_for

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
by_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S)
    return [text for language, text in found if language in languages]


def commands(page):
    lines = "".join(blocks(page, "sh", "bash", "")).replace("\\\n", " ").splitlines()
    lines += re.findall(r"^    (emsplan .*)", page.read_text(), re.M)
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("emsplan ")]


def test_the_command_line_takes_every_command_in_the_manual():
    found = [command for page in PAGES for command in commands(page)]
    assert len(found) > 20
    for command in found:
        assert parser_for(command).parse_args(command).run


def test_the_commands_on_tables_run(monkeypatch):
    monkeypatch.chdir(CASES)
    found = [line for line in commands(ROOT / "docs/tables.md") if line[0] != "requests"]
    assert [main(line) for line in found] == [0] * 4


def test_the_notebook_example_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec(*blocks(ROOT / "docs/tables.md", "python"), names)
    assert names["result"].allocation.fleet == 5
    assert names["kpi"]["calls"] == names["test"]["request"].n_unique()


def test_a_pandas_frame_is_a_table_too():
    frame = pd.read_csv(CASES / "requests-1.csv")
    assert api.replay(frame, CASES / "allocation.csv", within=8)["on_time"] == 35


@by_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_settings_page_is_current():
    page = runpy.run_path(str(ROOT / "docs/make_settings.py"))["page"]()
    assert (ROOT / "docs/settings.md").read_text() == page, "run python docs/make_settings.py"
