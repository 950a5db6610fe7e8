"""`compare`, the workbench and live advice give the latest release's figures for its files."""

import pytest

from emsplan import api

from . import uses, what_ifs
from .matching import changed_values, lost_keys, lost_names
from .uses import TACTICS


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return what_ifs.unpack(tmp_path_factory.mktemp("what-ifs"))


@pytest.fixture(scope="module")
def url(town):
    with api.explore(town) as workbench:
        yield workbench.url


@pytest.mark.parametrize("question", what_ifs.QUESTIONS)
def test_compare_gives_the_released_figures(question, town, values):
    assert changed_values(values[f"compare {question}"], what_ifs.compared(town, question)) == []


def test_compare_keeps_its_keys_and_types(town, shapes):
    found = what_ifs.compare(town, "--with", f"plans/{TACTICS}/plan.json")
    assert lost_keys(shapes["compare"], found) == []


@pytest.mark.parametrize(
    "use", [what_ifs.traced, what_ifs.advice_from_the_plan], ids=lambda use: use.__name__
)
def test_stored_tactics_give_the_released_trace_and_advice(use, town, values):
    assert changed_values(values[use.__name__], use(town)) == []


def test_the_python_call_gives_the_figures_of_the_command(town, values):
    against = api.compare(town, against=town / "roster/roster.csv", close="S01", add=what_ifs.CREW)
    assert changed_values(values["compare against"], against) == []
    replaced = api.compare(str(town), str(town / "scenarios/crews.json"), demand=5, handover=5)
    assert changed_values(values["compare replaced"], replaced) == []


@pytest.mark.parametrize("name", what_ifs.SCENARIOS)
@pytest.mark.slow
def test_the_released_edits_build_the_released_scenario(name, town, url, values):
    scenario = what_ifs.build_scenario(url, name)["scenario"]
    what_ifs.post(url, "save", scenario=scenario, name=f"new-{name}")
    found = what_ifs.compare(town, "--with", f"scenarios/new-{name}.json")
    released = uses.pick(values[f"compare scenarios/{name}.json"], "before", "after", "gain")
    if {"do": "rebase"} in what_ifs.SCENARIOS[name]:  # That is a search, so only the hours are set.
        released = {"after": uses.pick(released["after"], "unit_hours_per_day")}
    assert changed_values(released, found) == []


@pytest.mark.slow
def test_every_route_answers_the_released_requests(town, url, values):
    answers = what_ifs.routes(town, url)
    assert lost_names(values["routes"], answers) == []
    released = values["downloaded roster"]
    assert answers["roster"]["file"] == released["file"]
    assert answers["roster"]["text"] == answers["roster unsaved"]["text"] == released["text"]
