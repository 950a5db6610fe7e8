"""Cache keys follow content, the cache stays within its size, and MLflow takes any key."""

import os
import pickle
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from support import random_table

from emsplan.core.requests import Requests
from emsplan.settings.plan import PlanSettings
from emsplan.simulation.loss.simulator import LossSimulator
from emsplan.tasks.runtime.fingerprint import fingerprint
from emsplan.tasks.runtime.pruning import prune_cache
from emsplan.tasks.tracking.client import safe_key


def test_equal_content_has_one_key_however_it_was_made():
    table = random_table(0)
    assert fingerprint(pl.concat([table[:7], table[7:]], rechunk=False)) == fingerprint(table)
    requests = Requests.from_frame(table)
    before = fingerprint(LossSimulator(requests))
    assert len(requests.release)  # fills a cached property
    assert fingerprint(pickle.loads(pickle.dumps(LossSimulator(requests)))) == before
    assert fingerprint({"a", "b", "c"}) == fingerprint({"c", "b", "a"})


def test_any_change_of_content_changes_the_key():
    table = random_table(0)
    requests = Requests.from_frame(table)
    later = requests.time_min.copy()
    later[-1] = np.nextafter(later[-1], np.inf)
    values = [
        *(table, table.reverse(), table[1:], table.rename({"station": "site"})),
        table.with_columns(pl.col("priority").cast(pl.Float64)),
        *(pl.Series([None], dtype=pl.Int64), pl.Series([0])),
        *(requests, replace(requests, time_min=later)),
        *(PlanSettings(), PlanSettings(seed=1)),
        *(np.zeros((2, 3)), np.zeros((3, 2)), np.zeros((2, 3), np.int64)),
        *(["a", "b"], ["ab"], [["a"], "b"], [["a", "b"]], 1, 1.0, True, "1", None),
    ]
    assert len({fingerprint(value) for value in values}) == len(values)


def test_a_path_stands_for_what_the_file_holds(tmp_path):
    file, copy = tmp_path / "a.csv", tmp_path / "b.csv"
    file.write_text("x\n1\n")
    copy.write_text("x\n1\n")
    assert fingerprint(file) == fingerprint(copy)
    file.write_text("x\n2\n")
    assert fingerprint(file) != fingerprint(copy)
    with pytest.raises(TypeError, match="Collect"):
        fingerprint(pl.scan_csv(file))


def test_pruning_keeps_the_latest_results_that_fit(tmp_path):
    for age in range(5):
        (tmp_path / str(age)).write_bytes(bytes(400_000))
        os.utime(tmp_path / str(age), (0, 1000 - age))
    prune_cache(tmp_path, keep_mb=1)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0", "1"]


def test_users_text_makes_keys_that_mlflow_takes_and_that_stay_apart():
    from mlflow.utils.validation import _validate_metric_name

    names = ["<script>North</script>", "=1+1", "=1-1", "../x", "a//b", "..", ".", "", "é" * 400]
    keys = [safe_key(name) for name in names]
    for key in keys:
        _validate_metric_name(key)
    assert len(set(keys)) == len(names) and "North" in keys[0]
    assert safe_key("test.p1.Østerbro 2") == "test.p1.Østerbro 2"
