"""What-ifs, as a user asks them."""

import json
import tempfile
import time
from pathlib import Path

import httpx

from benchmarks.cities import real_service, synthetic_service
from benchmarks.harness import Table, command, timed
from emsplan import api
from emsplan.core.intervals import Interval
from emsplan.wording import gain_text


def run(quick):
    table = Table(
        "What-ifs",
        "`emsplan compare` on Virginia Beach under its baseline roster, from the command to "
        "its exit, best of 3. Gains are in points of priority 1 on time.",
        ["Flags", "Gain", "Hours a day", "Km a day", "Worse off", "Seconds"],
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "city"
        real = not quick and real_service(folder, "virginia_beach")
        station = "14" if real else "S01"
        if not real:
            synthetic_service(folder, weeks=4)
            table.method = table.method.replace("Virginia Beach", "the synthetic city")
        for flags in (
            "--demand 20",
            "--handover 15",
            f"--close {station}",
            f"--add {station}@07:00+12",
        ):
            runs = [
                command("compare", folder, *flags.split(), "--json")
                for _ in range(1 if quick else 3)
            ]
            found = json.loads(runs[0][0])
            costs = [
                f"{found['after'][key] - found['before'][key]:+.0f}"
                for key in ("unit_hours_per_day", "km_per_day")
            ]
            seconds = f"{min(run[1] for run in runs):.1f}"
            table.rows.append(
                [
                    f"`{flags}`",
                    gain_text(Interval(**found["gain"]["1"])),
                    *costs,
                    len(found["worse_off"]),
                    seconds,
                ]
            )
        return [
            table,
            workbench(folder, station, "Virginia Beach" if real else "the synthetic city"),
        ]


def workbench(folder, station, city):
    table = Table(
        "The workbench",
        f"`emsplan explore` on {city}: from the page's request for a change to the whole answer. "
        "The edits add up, and each is timed once, since a repeat would be remembered.",
        ["Change", "Seconds", "Processor seconds"],
    )
    edits = {
        "Add a crew": {"do": "add_crew", "site": station},
        "Move a station": {"do": "move", "site": station, "x": 1, "y": 1},
        "Close a station": {"do": "close", "site": station},
        "Add a station": {"do": "add_station", "x": -2, "y": 3},
        "20% more calls": {"do": "demand", "value": "20"},
        "15 minutes more at hospital": {"do": "handover", "value": "15"},
        "Switch dispatch on": {"do": "switch", "field": "dispatch", "value": "true"},
        "Switch cover on": {"do": "switch", "field": "cover", "value": "true"},
        "Add a post": {"do": "add_post", "x": 3, "y": 3},
        "Base each crew where it covers most": {"do": "rebase"},
    }
    with (
        api.explore(folder) as served,
        httpx.Client(base_url=served.url, trust_env=False, timeout=None) as client,
    ):

        def ask(change, path, **body):
            started = time.process_time()
            found, seconds = timed(client.post, path, json=body)
            table.rows.append([change, f"{seconds:.2f}", f"{time.process_time() - started:.2f}"])
            return found.raise_for_status().json()

        # This waits for the warm-up, which runs while a user is still reading the page.
        client.post("view", json={"edit": {"do": "switch", "field": "divert", "value": "true"}})
        scenario = None
        for change, edit in edits.items():
            scenario = ask(change, "view", scenario=scenario, edit=edit)["scenario"]
        ask("Play a day", "playback", scenario=scenario)
    return table
