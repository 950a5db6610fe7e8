"""Uses of the released surface that need no server.

`make_fixtures.py` records what each use gives on a release, and the tests run the same uses on
today's code. Each takes an empty folder and returns JSON.
"""

import inspect
import io
import json
import lzma
import os
import re
import sys
from contextlib import redirect_stdout
from datetime import date, datetime
from importlib.metadata import entry_points
from pathlib import Path

import polars as pl
import tomlkit

HERE = Path(__file__).parent
STORED, TABLES = HERE / "stored", HERE / "tables"
# What each release wrote and printed, oldest first. A town is laid over that of the release before.
FIRST, LATEST = "2338279", "465f791"
RELEASES = {FIRST: STORED, LATEST: STORED / LATEST}

# The stored plans, by what they hold. The first release wrote all but the last.
PLANS = RULE, FLAT, SHIFTS, TWO_TYPES = "2025-02-13", "2025-02-14", "2025-02-15", "2025-02-16"
TACTICS = "2025-02-17"
# Neither a time limit nor a solver's choice among equals can change these methods' answers.
STEADY = ["current", "uniform", "proportional", "greedy"]
TYPED_FLEET = {"bls": 3, "als": 2}
SHIFT_FLEET = {
    "shifts": [
        {"name": "day", "start": "07:00", "units": 5},
        {"name": "night", "start": "21:00", "units": 4},
    ]
}
OUT_OF_REACH = {str(priority): {"within_min": 3.0} for priority in (1, 2, 3)}
COMMANDS = [
    *("demo", "init", "check", "plan", "validate", "site", "relocation", "advise"),
    *("serve", "ui", "requests", "solve", "replay", "review", "compare", "explore", "roster"),
]
POLICIES = ["none", "poisson-risk", "dmexclp", "compliance"]
AT = datetime(2025, 2, 17, 17, 30)

_PLAIN = "--fleet 5 --capacity 2 --within 8"
_BOUNDED = f"{_PLAIN} --bound 13 --alpha 0.45"
_TYPED = "--bls 2 --als 2 --within 10 --limit 30"
SOLVE_FLAGS = {
    "current": "--fleet 4 --within 8",
    **dict.fromkeys(["uniform", "proportional", "greedy", "mexclp"], _PLAIN),
    "search": f"{_BOUNDED} --seed 3 --time-limit 0.3",
    "tbo": f"{_PLAIN} --gap 0",
    "risk": "--fleet 5 --capacity 2 --alpha 0.3",
    "ptbo": _BOUNDED,
    "ptbo-re": f"{_BOUNDED} --reserved 2",
    **dict.fromkeys(["dispatch-ilp", "relaxation", "two-stage"], _PLAIN),
    "dispatch-cp": "--fleet 2 --capacity 1 --within 8",
    **dict.fromkeys(["site-greedy", "site-lazy", "site-exact"], f"{_PLAIN} --max-stations 3"),
    "mec": f"{_TYPED} --weights 0.6,0.25,0.1,0.05 --penalty 0.1",
    **dict.fromkeys(["sabc", "mec-sabc"], _TYPED),
}

# These prove their answers, so their objectives are pinned.
EXACT = [
    "tbo",
    "risk",
    "ptbo",
    "ptbo-re",
    "dispatch-ilp",
    "dispatch-cp",
    "site-exact",
    "mec",
    "sabc",
]


def printed(*args, code=0):
    """Run the installed command in this process, which saves its start-up."""
    (script,) = entry_points(group="console_scripts", name="emsplan")
    before, sys.argv = sys.argv, ["emsplan", *map(str, args)]
    try:
        with redirect_stdout(io.StringIO()) as output:
            found = script.load()()
    except SystemExit as stop:
        found = stop.code
    finally:
        sys.argv = before
    assert (found or 0) == code, f"emsplan {args} exited with {found}: {output.getvalue()}"
    return output.getvalue()


def command(*args, code=0):
    return json.loads(printed(*args, "--json", code=code))


def read(path):
    return json.loads(path.read_bytes())


def recorded(name):
    """Each release's shapes.json or values.json, oldest first."""
    paths = (next(folder.glob(f"{name}.json*")) for folder in RELEASES.values())
    return [json.loads(_unpacked(path)) for path in paths]


def _unpacked(path):
    return lzma.decompress(path.read_bytes()) if path.suffix == ".xz" else path.read_bytes()


def header(path):
    return pl.read_csv(path, n_rows=0).columns


def age(*paths):
    """A fresh file is not read until it has rested, so these are given an old date."""
    for path in paths:
        os.utime(path, (0, 1_700_000_000))


def unpack(parent, release=FIRST):
    """A copy of the service folder as that release left it."""
    folder = parent / "town"
    for commit, stored in RELEASES.items():
        for source in filter(Path.is_file, (stored / "town").rglob("*")):
            name = source.relative_to(stored / "town").as_posix().replace("state/", ".emsplan/")
            target = folder / name.removesuffix(".xz")
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(_unpacked(source))
            age(target)
        if commit == release:
            break
    return folder


def configure(folder, **sections):
    path = folder / "emsplan.toml"
    settings = tomlkit.parse(path.read_text(encoding="utf-8"))
    for name, values in sections.items():
        settings.setdefault(name, {}).update(values)
    path.write_text(tomlkit.dumps(settings), encoding="utf-8")


def calls_of(folder):
    return pl.read_csv(folder / "exports" / "calls.csv", infer_schema=False)


def add_export(folder):
    """The last day's calls come again a day later, under new ids."""
    last = calls_of(folder).filter(pl.col("received").str.starts_with("2025-02-16"))
    later = pl.all().str.replace("2025-02-17", "2025-02-18").str.replace("2025-02-16", "2025-02-17")
    path = folder / "exports" / "later.csv"
    last.with_columns(later).with_columns(pl.col("call_id") + "b").write_csv(path)
    age(path)


def signature(function):
    return [
        [name, parameter.kind.name, repr(parameter.default)]
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def pick(entry, *keys):
    return {key: entry[key] for key in keys}


def figures(result):
    """A result without its sentences, which may be reworded."""
    return {key: result[key] for key in result if key not in ("labels", "notes", "warnings")}


def flags(_):
    found = {name: printed(name, "--help") for name in COMMANDS} | {"": printed("--help")}
    return {name: sorted(set(re.findall(r"--[a-z][a-z-]*", text))) for name, text in found.items()}


def signatures(_):
    from emsplan import api
    from emsplan.allocation import Allocation
    from emsplan.relocation import advice

    calls = [api.solve, api.replay, api.plan, api.Result, api.Result.to_json]
    calls += [api.compare, api.review, api.roster, api.explore, advice.Advisor.send]
    calls += [advice.advise, advice.Advisor, advice.Advisor.advise, advice.Advice]
    calls += [Allocation, Allocation.of, Allocation.from_json, Allocation.to_json]
    calls += [Allocation.at, Allocation.moves_from]
    return {call.__qualname__: signature(call) for call in calls}


def solve(method):
    table = "scenarios.csv" if "--bls" in SOLVE_FLAGS[method] else "requests.csv"
    today = ["--current", TABLES / "allocation.csv", "--max-moves", 1] * (method == "current")
    given = SOLVE_FLAGS[method].split()
    return command("solve", TABLES / table, "--method", method, *given, *today)


def init(work):
    source = unpack(work)
    return command(
        *("init", work / "new", "--calls", source / "exports", "--fleet", 5, "--force"),
        *("--stations", source / "stations.csv", "--hospitals", source / "hospitals.csv"),
        *("--bls", 3, "--als", 2, "--timezone", "Europe/London", "--within", 7),
        *("--date-order", "ymd", "--encoding", "cp1252", "--column", "time=received"),
    )


def init_with_a_standard(work):
    source, districts = unpack(work), work / "districts.geojson"
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[west, 54], [east, 54], [east, 55], [west, 55], [west, 54]]],
            },
        }
        for name, west, east in [("West", 2.0, 2.4), ("East", 2.4, 3.0)]
    ]
    districts.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    age(districts)
    return command(
        *("init", work / "new", "--calls", source / "exports", "--name", "County EMS"),
        *("--stations", source / "stations.csv", "--responders", source / "hospitals.csv"),
        *("--areas", districts, "--standard", "nhs", "--timezone", "Europe/London"),
        *("--all-calls", "--utc-is-local"),
    )


def check(work):
    folder = unpack(work)
    (folder / "exports" / "calls.csv").unlink()
    faulty = calls_of(unpack(work / "source"))
    faulty = faulty.filter(~pl.col("received").str.starts_with("2025-01-20"))
    pl.concat([faulty, faulty.head(1)]).write_csv(folder / "exports" / "faulty.csv")
    age(folder / "exports" / "faulty.csv")
    return command("check", folder, "--accept")


def validate(work):
    return command("validate", unpack(work))


def requests(work):
    return command("requests", unpack(work), "--out", work / "requests.csv")


def replay(_):
    given = "--allocation", TABLES / "allocation.csv", "--within", 8, "--bound", 13
    return command("replay", TABLES / "requests.csv", *given)


def review(work):
    return command("review", unpack(work), "--from", "2025-01-13", "--to", "2025-02-09")


def solve_from_a_search(_):
    given = f"--method ptbo {_BOUNDED} --start-from-search --no-tie-break".split()
    return command("solve", TABLES / "requests.csv", *given)


def advise(work):
    given = "--state", TABLES / "state.csv", "--at", AT.isoformat(), "--policy", "dmexclp"
    return command("advise", unpack(work), *given)


def infeasible(_):
    given = f"--method ptbo {_PLAIN} --bound 1 --alpha 0".split()
    return command("solve", TABLES / "requests.csv", *given, code=3)


def error(work):
    return command("check", work / "absent", code=2)


def plan_with_shifts(work):
    from emsplan import api

    configure(folder := unpack(work), fleet=SHIFT_FLEET)
    return api.plan(folder, methods=["greedy"])


def plan_with_a_failure(work):
    from emsplan import api

    configure(folder := unpack(work), targets=OUT_OF_REACH)
    return pick(api.plan(folder, methods=["ptbo"], simulator="loss"), "failed")


def columns(work):
    folder = unpack(work)
    command("validate", folder, "--trace", work / "trace.csv")
    command("requests", folder, "--out", work / "requests.csv")
    files = work / "trace.csv", work / "requests.csv", folder / "rejected.csv"
    return {path.name: header(path) for path in files}


def summary(work):
    found = command("check", unpack(work))
    return {key: value for key, value in found.items() if key not in ("warnings", "rejected_file")}


def review_figures(work):
    return figures(review(work))


def digest_with_a_new_export(work):
    add_export(folder := unpack(work))
    return command("check", folder)["digest"]


def _request_figures(folder):
    command("requests", folder, "--out", folder / "requests.txt")
    table = pl.read_csv(folder / "requests.txt").sort("request", "station")
    times = table.select("time_min", "response_min", "round_trip_min")
    return {
        "rows": table.height,
        "sums": times.sum().row(0, named=True),
        "first": table.select("request", "priority", "station", *times.columns).head(3).to_dicts(),
    }


def request_table(work):
    return _request_figures(unpack(work))


def request_table_from_a_matrix(work):
    folder = unpack(work)
    places = [(54.74 + 0.03 * i, 2.31 + 0.045 * j) for i in range(5) for j in range(5)]
    rows = [
        (f"S0{station}", lat, lon, 2.0 + (station * number) % 9)
        for station in range(1, 5)
        for number, (lat, lon) in enumerate(places)
    ]
    schema = ["station", "lat", "lon", "minutes"]
    pl.DataFrame(rows, schema=schema, orient="row").write_csv(folder / "travel.csv")
    configure(folder, travel={"matrix": "travel.csv", "fit": False})
    return _request_figures(folder)


def _service_with_stages(work, name, *stages):
    """The town's calls with only these times of the job, and with some cells empty."""
    source, path = unpack(work), work / f"{name}.csv"
    holes = pl.when(pl.int_range(pl.len()) % 7 > 0).then(pl.col("latitude", "cleared"))
    calls = calls_of(source).with_columns(holes)
    calls.select(*calls.columns[:5], *stages).write_csv(path)
    age(path)
    given = "--stations", source / "stations.csv", "--fleet", 5, "--timezone", "Europe/London"
    command("init", work / name, "--calls", path, *given)
    return work / name


def random_draws(work):
    """What a log lacks is drawn. These logs use every draw that reaches the request table."""
    logs = {"bare": [], "arrivals": ["on_scene"], "ends": ["on_scene", "cleared"]}
    return {
        name: _request_figures(_service_with_stages(work, name, *stages))
        for name, stages in logs.items()
    }


def _scores(plan):
    keys = "allocation", "validation", "test", "share", "gain", "gain_all_weekdays"
    scores = {entry["method"]: pick(entry, *keys) for entry in plan["candidates"]}
    for entry in scores.values():
        entry["stations"] = sorted(entry["allocation"])
    return pick(plan, "date", "weekday", "baseline", "days", "data_digest", "targets") | scores


def loss_plan(work):
    from emsplan import api

    on = date.fromisoformat(FLAT)
    return _scores(api.plan(unpack(work), date=on, methods=STEADY, simulator="loss"))


def operations_scores(work):
    from emsplan import api

    folder = unpack(work)
    fit = pick(command("validate", folder), "observed", "simulated", "utilisation", "km_per_day")
    plan = _scores(api.plan(folder, methods=STEADY[:3]))
    # Only this simulator draws handling and turnout times, and only where the log has none.
    drawn = command("validate", _service_with_stages(work, "bare"))["simulated"]
    return {"validate": fit, "plan": plan, "drawn": drawn}


def replays_of_stored_plans(work):
    folder, table = unpack(work), work / "requests.csv"
    command("requests", folder, "--out", table)
    return {
        f"{day}/{name}": command(
            "replay", table, "--allocation", folder / "plans" / day / name, "--within", 8
        )
        for day in (FLAT, TWO_TYPES)
        for name in ("plan.json", "plan.csv")
    }


def advice_from_the_stored_policy(work):
    folder, found = unpack(work), {}
    given = "--state", TABLES / "state.csv", "--at", AT.isoformat()
    for policy in [None, *POLICIES]:
        advice = command("advise", folder, *given, *(["--policy", policy] if policy else []))
        found[policy or "chosen"] = pick(
            advice, "action", "unit", "origin", "destination", "policy"
        )
    return found


# Only the keys and types of these are pinned.
SHAPES = [
    init,
    init_with_a_standard,
    review,
    solve_from_a_search,
    check,
    validate,
    requests,
    replay,
    advise,
    infeasible,
    error,
    plan_with_shifts,
    plan_with_a_failure,
]
# The values of these must never change.
FIGURES = [
    *(summary, replay, request_table, request_table_from_a_matrix, random_draws, loss_plan),
    *(replays_of_stored_plans, advice_from_the_stored_policy, review_figures),
]
# The latest release gave the values of these, and the first those of the other uses.
LATEST_VALUES = [flags, signatures, columns, review_figures]
