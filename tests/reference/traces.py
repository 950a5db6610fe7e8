"""Recording what the operations simulator does in the seeded cases, and comparing with a record.

    PYTHONPATH=tests python tests/reference/traces.py record [FILE] [--seeds FIRST STOP]
    PYTHONPATH=tests python tests/reference/traces.py check [FILE]
    PYTHONPATH=tests python tests/reference/traces.py twin [--seeds FIRST STOP]

The default FILE is the record that the tests read. Record it anew only when the simulator's rules
are meant to change. To hold one version of emsplan to another on many more seeds, record to a
file of your own with the one, and check it with the other. `twin` needs no record: it holds
the simulator to its plain twin.
"""

import argparse
import json
import lzma
import math
import sys
from itertools import repeat, zip_longest
from pathlib import Path

import polars as pl
from reference import operations as twin
from reference.operations_cases import make_case

from emsplan.simulation.operations.simulator import OperationsSimulator

RECORD = Path(__file__).with_name("traces.json.xz")
SEEDS = range(72)
TOLERANCE = 1e-6
# The twin's arithmetic differs, and the root of a distance near zero magnifies its rounding.
TWIN_TOLERANCE = 1e-5

# Each stage is stored as the milliseconds since the call, which is how finely a trace gives it.
STAGES = ("dispatched", "en_route", "on_scene", "clear")
DRAWS = ("handling_min", "turnout_min", "travel_factor", "scene_min", "handover_min")
COSTS = ("unit_hours", "overrun_hours", "busy_hours", "km", "moves", "risk", "move_ups")
# The tables of a record and their columns, in the order in which they are compared.
COLUMNS = {
    "world": ("draw", "total"),
    "trips": ("call", "unit", "station", "from_station", "diverted", *STAGES, "response_min", "km"),
    "moves": ("time", "unit", "from", "to"),
    "responses": ("call", "first_min", "last_min"),
    "totals": ("name", "value"),
}


def record_case(case):
    """Replay a case, and give what happened as tables of plain values."""
    replay, calls = OperationsSimulator(case.world).replay(case.strategy), case.world.calls
    stages = ((pl.col(stage) - pl.col("received")).dt.total_milliseconds() for stage in STAGES)
    since_first_call = (pl.col("time") - calls["time"][0]).dt.total_milliseconds()
    first, last = replay.outcome, replay.complete
    totals = [(name, getattr(replay.cost, name)) for name in COSTS]
    tables = {
        "world": [(draw, calls[f"job_{draw}"].sum()) for draw in DRAWS],
        "trips": replay.trace().with_columns(stages).select(COLUMNS["trips"]).rows(),
        "moves": replay.moves().with_columns(since_first_call).select(COLUMNS["moves"]).rows(),
        "responses": zip(
            calls["call"][first.call], first.response_min, last.response_min, strict=True
        ),
        "totals": [*totals, ("mean chance", replay.chance.mean())],
    }
    return {name: [list(map(_round, row)) for row in rows] for name, rows in tables.items()}


def _round(value):
    return round(float(value), 6) if isinstance(value, float) else value


def find_difference_from_twin(case):
    return find_difference(case, twin.simulate(case.world, case.strategy), TWIN_TOLERANCE)


def find_difference(case, expected, tolerance=TOLERANCE):
    """Describe the first row in which a replay departs from the tables expected, or give None.

    Of the trips, that is the first to be dispatched, since the later ones may only follow from it.
    The tables come from a record or from the plain twin, which leaves out some tables and totals.
    """
    replayed = record_case(case)
    totals = dict(replayed["totals"])
    replayed["totals"] = [(name, totals[name]) for name, _ in expected["totals"]]
    for table in expected:
        columns, pairs = COLUMNS[table], zip_longest(expected[table], replayed[table])
        pairs = [pair for pair in pairs if not _rows_agree(columns, *pair, tolerance)]
        if not pairs:
            continue
        if table == "trips":
            pairs.sort(key=lambda pair: min(_dispatch_ms(case, trip) for trip in pair))
        old, new = (row and dict(zip(columns, row, strict=True)) for row in pairs[0])
        return f"{case}: {len(pairs)} rows of {table} differ.\n  expected {old}\n  replayed {new}"
    return None


def _rows_agree(columns, old, new, tolerance):
    return old and new and all(map(_values_agree, columns, old, new, repeat(tolerance)))


def _values_agree(column, old, new, tolerance):
    if not (isinstance(old, int | float) and isinstance(new, int | float)):
        return old == new
    # The least difference can tip the rounding, so the last digit stored may be out by one.
    last_digit = 1 if column in (*STAGES, "time") else tolerance
    return old == new or abs(old - new) < 1.5 * last_digit


def _dispatch_ms(case, trip):
    trip = dict(zip(COLUMNS["trips"], trip or (), strict=False))
    if trip.get("dispatched") is None:
        return math.inf
    received = case.world.calls.filter(call=trip["call"])["time"]
    return received.dt.epoch("ms").item() + trip["dispatched"]


def read_record(path=RECORD):
    """Give the tables of each seed."""
    stored = json.loads(lzma.decompress(path.read_bytes()))
    return {
        int(seed): {name: list(zip(*columns, strict=True)) for name, columns in tables.items()}
        for seed, tables in stored.items()
    }


def write_record(path, seeds):
    # A table is stored by column, which compresses better than by row.
    stored = {
        seed: {
            name: list(zip(*rows, strict=True))
            for name, rows in record_case(make_case(seed)).items()
        }
        for seed in seeds
    }
    path.write_bytes(lzma.compress(json.dumps(stored, separators=(",", ":")).encode()))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=("record", "check", "twin"))
    parser.add_argument("file", nargs="?", type=Path, default=RECORD)
    parser.add_argument("--seeds", nargs=2, type=int, default=(SEEDS.start, SEEDS.stop))
    arguments = parser.parse_args()
    if arguments.action == "record":
        write_record(arguments.file, range(*arguments.seeds))
        return 0
    record = read_record(arguments.file) if arguments.action == "check" else {}
    seeds, differing = list(record or range(*arguments.seeds)), 0
    for case in map(make_case, seeds):
        if record:
            difference = find_difference(case, record[case.seed])
        else:
            difference = find_difference_from_twin(case)
        if difference:
            print(difference)
            differing += 1
    print(f"{differing} of {len(seeds)} cases differ.")
    return int(differing > 0)


if __name__ == "__main__":
    sys.exit(main())
