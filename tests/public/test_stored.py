"""A service folder that a release wrote still opens, and gives the release's figures."""

import hashlib
import json
import shutil

import duckdb
import pytest

from . import uses
from .matching import changed_values, lost_keys, shape
from .uses import SHIFTS, TABLES, command


@pytest.mark.parametrize("use", uses.FIGURES, ids=lambda use: use.__name__)
def test_figures_never_change(use, values, tmp_path):
    assert changed_values(values[use.__name__], use(tmp_path)) == []


@pytest.mark.slow
def test_operations_scores_differ_from_the_releases_only_by_what_the_log_corrects(values, tmp_path):
    """The release served a logged wait twice, and fitted driving without today's roster."""
    old, new = values["operations_scores"], uses.operations_scores(tmp_path)
    assert changed_values(old["drawn"], new["drawn"]) == []
    observed = old["validate"]["observed"]
    assert changed_values(observed, new["validate"]["observed"]) == []
    assert new["validate"]["simulated"]["mean_min"] == pytest.approx(observed["mean_min"], rel=0.05)
    assert not lost_keys(shape(old["plan"]), new["plan"])


def spoil_export(town):
    """Only the store then holds the calls, and it takes the spoilt file for the one it read."""
    export = town / "exports" / "calls.csv"
    before = hashlib.sha256(export.read_bytes()).hexdigest()
    export.write_text("spoilt\n")
    uses.age(export)
    after = hashlib.sha256(export.read_bytes()).hexdigest()
    with duckdb.connect(town / ".emsplan" / "store.duckdb") as store:
        store.execute("UPDATE meta SET contents = replace(contents, ?, ?)", [before, after])


def test_the_store_opens_without_parsing_the_exports_again(town, values):
    spoil_export(town)
    assert changed_values(values["summary"], command("check", town)) == []


def test_a_new_export_is_merged_with_the_stored_rows(town, values):
    uses.add_export(town)
    spoil_export(town)
    found = command("check", town)
    assert found["digest"] == values["digest_with_a_new_export"] != values["summary"]["digest"]


def test_a_rebuilt_store_has_the_digest_of_the_stored_plans(town, values):
    shutil.rmtree(town / ".emsplan")
    found = command("check", town)
    assert changed_values(values["summary"], found) == []
    assert {uses.read(path)["data_digest"] for path in town.glob("plans/*/plan.json")} == {
        found["digest"]
    }


def test_a_plan_with_shifts_and_a_rule_still_replays(town, tmp_path):
    path, table = town / "plans" / SHIFTS / "plan.json", tmp_path / "requests.csv"
    assert {"shifts", "protection"} <= set(uses.read(path))
    written = command("requests", town, "--out", table)
    kpi = command("replay", table, "--allocation", path, "--within", 8)
    assert 0 < kpi["on_time"] < kpi["calls"] == written["requests"]


def test_advice_follows_the_stored_policy_and_needs_no_calls(town):
    shutil.rmtree(town / ".emsplan")
    shutil.rmtree(town / "exports")
    path = town / "relocation" / "policy.json"
    path.write_text(json.dumps(uses.read(path) | {"method": "compliance"}))
    advice = command("advise", town, "--state", TABLES / "state.csv")
    assert (advice["policy"], advice["warnings"]) == ("compliance", [])


def test_the_latest_releases_store_opens_without_parsing_the_exports_again(tmp_path, values):
    spoil_export(town := uses.unpack(tmp_path, uses.LATEST))
    assert changed_values(values["summary"], command("check", town)) == []


@pytest.mark.parametrize("name", ["every-setting.toml", "every-later-setting.toml"])
def test_every_released_setting_is_accepted(name, town):
    shutil.copy(TABLES / name, town / "emsplan.toml")
    advice = command("advise", town, "--state", TABLES / "state.csv")
    assert advice["policy"] == uses.read(town / "relocation" / "policy.json")["method"]
