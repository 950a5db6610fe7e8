"""Uses of `compare`, the workbench and live advice, on the files that release 465f791 stored.

Each takes that release's service folder and returns JSON. They share one folder, so that the
service is fitted once. Nothing here searches, so every figure must stay as it was.
"""

import json
from datetime import date

import httpx
import polars as pl

from . import uses
from .uses import AT, PLANS, POLICIES, TABLES, TACTICS, command, figures, header, pick, read

CREW = "S03@10:00+8"
# Each is a list of the edits that the workbench's page sends. Together they hold every kind.
SCENARIOS = {
    "crews": [
        {"do": "demand", "value": "15"},
        {"do": "handover", "value": "-5"},
        {"do": "close", "site": "S03"},
        {"do": "restore", "site": "S03"},
        {"do": "add_station", "x": 1.0, "y": -2.0},
        {"do": "add_crew", "site": "New station 1"},
        *(
            {"do": "set_crew", "crew": "added 1", "field": field, "value": value}
            for field, value in [
                ("start", "09:30"),
                ("hours", "10"),
                ("days", "Mon-Fri"),
                ("break", "13:00"),
                ("break_min", "45"),
                ("reserved", "yes"),
                ("crew", "Day crew"),
            ]
        ),
        {"do": "add_crew", "site": "S01"},
        {"do": "bring_crew", "site": "S03", "value": "added 1"},
        {"do": "move", "site": "S01", "x": -1.5, "y": 2.5},
        {"do": "close", "site": "S04"},
    ],
    "tactics": [
        {"do": "start", "value": f"plans/{TACTICS}/plan.json"},
        {"do": "add_post", "x": 0.5, "y": 0.5},
        {"do": "move", "site": "New post 1", "x": 0.0, "y": 1.0},
        {"do": "switch", "field": "dispatch", "value": "true"},
        {"do": "switch", "field": "divert", "value": "true"},
        {"do": "switch", "field": "reserve", "value": "true"},
        {"do": "switch", "field": "reserve", "value": "false"},
    ],
    "policy": [
        {"do": "start", "value": "relocation/relocation.json"},
        {"do": "add_crew", "site": "S02"},
        {"do": "rebase"},
        {"do": "remove_crew", "crew": "added 1"},
    ],
    "rule": [{"do": "start", "value": f"plans/{PLANS[0]}/plan.json"}],
    "types": [{"do": "start", "value": f"plans/{PLANS[3]}/plan.json"}],
}
STRATEGIES = [
    *(f"plans/{day}/plan.json" for day in (*PLANS, TACTICS)),
    *(f"plans/{TACTICS}/plan.csv", "roster/roster.csv", "roster/roster.json", "site/site.json"),
    *(f"relocation/{name}.json" for name in ("policy", *POLICIES)),
    *(f"scenarios/{name}.json" for name in SCENARIOS),
]
# The flags of `compare`, with paths from the service folder.
QUESTIONS = {
    **{name: ["--with", name] for name in STRATEGIES},
    "a roster table": ["--with", TABLES / "roster.csv"],
    "demand": ["--demand", 20],
    "less demand": ["--demand=-30%"],
    "handover": ["--handover", 10],
    "close": ["--close", "S01,S04"],
    "add": ["--add", CREW, "--add", "S04@22:00+6"],
    "against": ["--against", "roster/roster.csv", "--close", "S01", "--add", CREW],
    "replaced": ["--with", "scenarios/crews.json", "--demand", 5, "--handover", 5],
}


def unpack(parent):
    """Unpack the latest release's town, with travel as the settings state it.

    The fit of driving stops at a tolerance, so rounding in the last digit moves its answer in the
    fourth. Figures that rested on it would differ from one machine to the next.
    """
    town = uses.unpack(parent, uses.LATEST)
    uses.configure(town, travel={"fit": False})
    adopt_policies(town)
    return town


def adopt_policies(town):
    """Write the stored relocation study once for each policy, as if it had chosen that one.

    The town is too small for any policy to win. The workbench starts from the dmexclp version.
    """
    folder = town / "relocation"
    study = read(folder / "relocation.json")
    for candidate in study["candidates"]:
        adopted = study | pick(candidate, "method", "parameters")
        (folder / f"{candidate['method']}.json").write_text(json.dumps(adopted))
    (folder / "relocation.json").write_bytes((folder / "dmexclp.json").read_bytes())


def compare(town, *flags):
    def whole(flag):
        return town / flag if str(flag).endswith((".csv", ".json")) else flag

    return command("compare", town, *map(whole, flags))


def compared(town, question):
    """The figures, less the tables by area, which `traced` holds for one question."""
    found = figures(compare(town, *QUESTIONS[question]))
    del found["days"]
    for side in ("before", "after"):
        del found[side]["by_area"]
    return found


def traced(town):
    path = town.parent / "trace.csv"
    found = compare(town, "--with", "scenarios/tactics.json", "--trace", path)
    trace = pl.read_csv(path)
    return {
        "comparison": figures(found),
        "columns": dict.fromkeys(header(path), True),
        "rows": trace.height,
        "sums": trace.select("response_min", "km", "scored").sum().row(0, named=True),
        "first": trace.head(3).to_dicts(),
    }


def advice_from_the_plan(town):
    from emsplan.relocation.advice import Advisor

    keys = "action", "unit", "origin", "destination", "origin_name", "destination_name", "policy"
    state, found = TABLES / "state.csv", {}
    given = "--state", state, "--at", AT.isoformat()
    found["move"] = command("advise", town, *given)
    found["send"] = command("advise", town, *given, "--call", "54.8,2.4", "--priority", 2)
    advisor = Advisor(town, on=date.fromisoformat(TACTICS))
    found["Advisor.advise"] = advisor.advise(state, AT).to_json()
    found["Advisor.send"] = advisor.send(state, 54.76, 2.36).to_json()
    typed = "--state", state, "--at", f"{PLANS[3]}T12:00", "--call", "54.8,2.4", "--als"
    found["advanced"] = command("advise", town, *typed)
    return {name: pick(advice, *keys) for name, advice in found.items()}


def post(url, route, **request):
    answer = httpx.post(url + route, json=request, trust_env=False, timeout=600)
    assert answer.status_code == 200, f"{route} refused {request.get('edit')}: {answer.text}"
    return answer.json()


def build_scenario(url, name):
    """Send the scenario's edits as the page would, and return the last answer."""
    view = {"scenario": None}
    for edit in SCENARIOS[name]:
        view = post(url, "view", scenario=view["scenario"], edit=edit)
    return view


def routes(town, url):
    """The answer of each of the workbench's routes. The scenarios are left as they were."""
    scenario, before = (read(town / "scenarios" / f"{name}.json") for name in ("tactics", "crews"))
    httpx.get(url, trust_env=False, timeout=600).raise_for_status()
    return {
        "ground": httpx.get(f"{url}ground", trust_env=False, timeout=600).raise_for_status().json(),
        "view": post(url, "view", edit={"do": "open", "value": "tactics.json"}, site="S01"),
        "view against": post(url, "view", scenario=scenario, before=before),
        "save": post(url, "save", scenario=scenario, name="A copy"),
        "put-away": post(url, "put-away", files=["a-copy.json"]),
        "side-by-side": post(url, "side-by-side", files=["crews.json", "tactics.json"]),
        "roster": post(url, "roster", files=["crews.json"]),
        "roster unsaved": post(url, "roster", scenario=before, name="Draft"),
        "playback": post(url, "playback", scenario=scenario, day="2025-02-10"),
        "playback of any day": post(url, "playback"),
    }
