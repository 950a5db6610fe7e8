"""Records the latest release. In tests/, run `RELEASE/.venv/bin/python -m public.make_fixtures`.

An earlier release's files were made by this script as it stood then, and a later release stores
only what it adds to them. Never remake any with later code to mend a failing test: the point is
that a release wrote them.
"""

import json
import lzma
import os
import shutil
import sys
import tempfile
from pathlib import Path

from emsplan import api

from . import studies, uses, what_ifs
from .matching import shape
from .uses import LATEST, RELEASES, TACTICS, command

KEPT = [
    *("emsplan.toml", ".emsplan/store.duckdb", "roster/roster.json", "roster/roster.csv"),
    *(f"plans/{TACTICS}/plan.{end}" for end in ("json", "csv")),
    *("relocation/relocation.json", "relocation/policy.json"),
    *(f"scenarios/{name}.json" for name in what_ifs.SCENARIOS),
]
QUICK = {
    "plan": {"time_limit_s": 20.0, "keep_current": False},
    "relocation": {"gamma": [0.001], "busy_share": [0.25], "cost_per_min": [0.0]},
    "roster": studies.QUICK_ROSTER,
}


def write_town(work):
    """The first release's town, set up again and studied by this release."""
    town = uses.unpack(work)
    shutil.rmtree(town / ".emsplan")
    places = "--stations", town / "stations.csv", "--hospitals", town / "hospitals.csv"
    given = "--fleet", 5, "--timezone", "Europe/London", "--force"
    command("init", town, "--calls", town / "exports", *places, *given)
    uses.configure(town, **QUICK)
    plan = command("plan", town, "--methods", "joint", "--levers", studies.LEVERS)
    assert plan["tactics"] and plan["cover_table"], f"The plan chose {plan['method']}."
    command("relocation", town)
    assert command("roster", town, *studies.ROSTER_FLAGS)["method"] != "current"
    copy = shutil.copytree(town, work / "copy" / "town")
    what_ifs.adopt_policies(copy)
    with api.explore(copy) as workbench:
        for name in what_ifs.SCENARIOS:
            scenario = what_ifs.build_scenario(workbench.url, name)["scenario"]
            what_ifs.post(workbench.url, "save", scenario=scenario, name=name)
    shutil.copytree(copy / "scenarios", town / "scenarios")
    return town


def store(town):
    shutil.rmtree(RELEASES[LATEST], ignore_errors=True)
    for name in KEPT:
        content = (town / name).read_bytes()
        for path in (town.parent, Path(sys.prefix), uses.HERE):
            assert os.fsencode(path) not in content, f"{name} holds a path of this machine."
        # Git ignores .emsplan/, so it is stored under another name.
        write(RELEASES[LATEST] / "town" / name.replace(".emsplan", "state"), content)


def write(target, content):
    if len(content) > 10_000:
        content, target = lzma.compress(content), target.with_name(f"{target.name}.xz")
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_bytes(content)


def record_uses(work):
    def outcome(use):
        return use(Path(tempfile.mkdtemp(dir=work)))

    shapes = {use.__name__: shape(outcome(use)) for use in uses.SHAPES}
    shapes |= {f"solve {method}": shape(uses.solve(method)) for method in uses.SOLVE_FLAGS}
    return shapes, {use.__name__: outcome(use) for use in uses.LATEST_VALUES}


def record_what_ifs(work):
    town = what_ifs.unpack(work / "what-ifs")
    values = {f"compare {name}": what_ifs.compared(town, name) for name in what_ifs.QUESTIONS}
    values |= {use.__name__: use(town) for use in (what_ifs.traced, what_ifs.advice_from_the_plan)}
    with api.explore(town) as workbench:
        routes = what_ifs.routes(town, workbench.url)
    values["downloaded roster"] = uses.pick(routes["roster"], "file", "text")
    values["routes"] = {name: sorted(answer) for name, answer in routes.items()}
    compared = what_ifs.compare(town, *what_ifs.QUESTIONS[f"plans/{TACTICS}/plan.json"])
    return {"compare": shape(compared)}, values


def record_studies(work):
    seen, shapes = studies.run(work / "studies"), {}
    for step, found in seen.items():
        assert "failure" not in found, found["failure"]
        for part in {"printed", "stored", "policy"} & set(found):
            if part != "printed" or found[part] != found.get("stored"):
                shapes[f"{step} {part}"] = shape(found[part])
    # A plan has a protection rule only if ptbo wins, which is for the search to decide.
    plan = shapes["plan stored"]
    shapes["plan stored"] = {path: plan[path] for path in plan if not path.startswith("protection")}
    names = {step: found["names"] for step, found in seen.items() if "names" in found}
    return shapes, {"names": names, **uses.pick(seen, "flows", "mlflow")}


def record(work):
    shapes, values = {}, {}
    for part in (record_what_ifs, record_uses, record_studies):
        more_shapes, more_values = part(work)
        shapes, values = shapes | more_shapes, values | more_values
    for name, content in (("shapes", shapes), ("values", values)):
        text = json.dumps(content, indent=0, sort_keys=True) + "\n"
        write(RELEASES[LATEST] / f"{name}.json", text.encode())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        with studies.prefect_server(Path(scratch)):
            store(write_town(Path(scratch)))
        record(Path(scratch))
