"""emsplan site"""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emsplan.cli import arguments
from emsplan.cli.output import add_details, emit, notes, opening, published, say, table
from emsplan.wording import baseline_name, gain_text, minutes, percent, position_text, share_text

_FLAGS = ("max_stations", "keep", "budget", "propose", "objective", "method", "epsilon", "growth")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the service folder")
    add("--candidates", type=Path, metavar="F", help="possible new sites, as a stations file")
    add("--propose", type=arguments.whole, metavar="N", help="new sites to propose; 0 for none")
    add("--max-stations", type=arguments.count, metavar="K", help="most stations, kept included")
    add("--keep", type=arguments.names, metavar="a,b", help="stations that stay open, or all")
    add("--budget", type=arguments.not_negative, metavar="B", help="most that the sites may cost")
    add("--objective", choices=("time", "risk"), help="calls on time, or the α-response time")
    add("--method", choices=("site-lazy", "site-greedy"), help="makes the policies")
    add("--epsilon", type=arguments.not_negative, metavar="E", help="least gain worth a station")
    add("--growth", type=arguments.positive, metavar="G", help="scales demand: 1.2 adds a fifth")
    add_details(parser)


def run(args: argparse.Namespace) -> None:
    from emsplan.calls.places import read_stations
    from emsplan.flows.hosting.launch import run_flow
    from emsplan.service import Service
    from emsplan.siting.sites import with_flags

    service = Service.open(args.folder)
    options = {name: getattr(args, name) for name in _FLAGS if getattr(args, name) is not None}
    # Faults that show at once are reported before the servers start.
    if args.candidates:
        read_stations(args.candidates)
        options["candidates"] = str(args.candidates.resolve())
    with_flags(service.settings, options)
    emit(args, run_flow(service, "site", options=options), lambda site: _show(site, args))


def _show(site: Mapping[str, Any], args: argparse.Namespace) -> None:
    from emsplan.report.site import answer

    opening("Stations and fleet", answer(site))
    notes("Before you decide", site["warnings"])
    stations = site["stations"]
    new = [
        f"{_named(step['station'], stations)}, at {position_text(row)}"
        for step in site["build_order"]
        if (row := stations[step["station"]])["new"] and row["open"]
    ]
    notes("New stations of this set, in build order", new)
    say(f"\n{site['fleet_summary'][0]}")
    if args.details:
        _show_details(site)
    published(args.folder / "site", {"report.html": "Report", "site.csv": "Stations"})


def _show_details(site: Mapping[str, Any]) -> None:
    _show_order(site)
    say(f"\nPriority 1 on time, and the gain over {baseline_name(site)} in points", bold=True)
    table(
        ["method", "stations", "units", "sampled weeks", "gain", "real test days", "gain"],
        [
            [
                entry["method"] + " *" * (entry["method"] == site["method"]),
                entry["stations"],
                entry["units"],
                percent(entry["share"]["fresh"]["value"]),
                gain_text(entry["gain"]["fresh"]),
                percent(entry["share"]["test"]["value"]),
                gain_text(entry["gain"]["test"]),
            ]
            for entry in site["candidates"]
        ],
    )
    say("* is chosen on validation weeks. search places the units anew at today's stations.")
    say("greedy may use any site, without the cap or the budget.")
    _show_fleets(site)
    notes("Notes", site["notes"])


def _show_order(site: Mapping[str, Any]) -> None:
    stations, risk = site["stations"], site["objective"] == "risk"
    say("\nBuild order", bold=True)
    unit = "minutes" if risk else "calls a week"
    table(
        ["", "station", "", "units", "reserved", "model gain", "on time so far", "gain"],
        [
            [
                number,
                _named(step["station"], stations),
                _kind(stations[step["station"]]),
                step["units"],
                step["reserved"],
                "–" if step["model_gain"] is None else f"{step['model_gain']:.{1 + risk}f}",
                percent(step["share"] and step["share"]["value"]),
                gain_text(step["share_gain"]) if step["share_gain"] else "–",
            ]
            for number, step in enumerate(site["build_order"], 1)
        ],
        text=3,
    )
    say(f"The model's gain is in {unit}, with foresight. The last two columns are replayed.")
    unused = [name for name, row in stations.items() if not row["open"] and not row["new"]]
    if unused:
        say(f"Not needed by this plan: {', '.join(_named(name, stations) for name in unused)}.")
    if site["budget"] is not None:
        say(f"Cost: {site['cost']:,.10g} of a budget of {site['budget']:,.10g}.")


def _show_fleets(site: Mapping[str, Any]) -> None:
    share = percent(site["targets"]["1"]["share"]).replace(".0%", "%")
    for curve, verdict in zip(site["fleet_curves"], site["fleet_summary"], strict=True):
        where = "today's stations" if curve["sites"] == "today" else "the chosen sites"
        say(f"\nFleet curve on {where}, in sampled weeks", bold=True)
        table(
            ["units", "priority 1 on time", "gain", f"{share} within, min", "all targets"],
            [
                [
                    point["units"],
                    share_text(point["share"]["1"]) if "1" in point["share"] else "–",
                    "" if point["units"] == site["fleet"] else gain_text(point["gain"]),
                    minutes(point["alpha_response_min"].get("1")),
                    "met" if point["meets_targets"] else "missed",
                ]
                for point in curve["points"]
            ],
            text=0,
        )
        say(verdict)


def _named(station: str, stations: Mapping[str, Any]) -> str:
    name = stations[station]["name"]
    return str(name) if station in name.split() else f"{station} {name}"


def _kind(row: Mapping[str, Any]) -> str:
    if row["kept"]:
        return "kept"
    return "proposed" if row["proposed"] else "new" if row["new"] else "today's"
