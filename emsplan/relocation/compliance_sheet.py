"""The compliance table, for a spreadsheet and for the control room's wall."""

from collections.abc import Mapping
from html import escape

import polars as pl

from emsplan.evaluation.document import Json
from emsplan.files.writing import csv_bytes
from emsplan.wording import count, gain_text, station_names


def _posts_text(posts: Mapping[str, int], names: Mapping[str, str]) -> str:
    return ", ".join(names[at] + f" ×{units}" * (units > 1) for at, units in posts.items())


def compliance_csv(result: Json) -> bytes:
    rows = [
        (row["free"], station, result["stations"][station]["name"], units)
        for row in result["compliance"]
        for station, units in row["stations"].items()
    ]
    return csv_bytes(pl.DataFrame(rows, ["free", "station", "name", "units"], orient="row"))


def compliance_page(result: Json) -> str:
    """One plain page for the control room's wall."""
    tested = next(entry for entry in result["candidates"] if entry["method"] == "compliance")
    longest_min = tested["parameters"]["longest_min"]
    rule = "Redirect only units that are on the road."
    if longest_min:
        rule = f"Do not move a unit from a station if it would drive over {longest_min:g} min."
    if result["max_moves"] is not None:
        rule += f" A unit makes at most {count(result['max_moves'], 'move')} a shift."
    verdict = ""
    if "1" in tested["gain"]:
        verdict = f"Back-test: {gain_text(tested['gain']['1'])} points of priority 1 on time. "
    if result["method"] != "compliance":
        verdict += f"The back-test chose {result['method']}, not this table."
    names = station_names(result["stations"])
    rows = "".join(
        f"<tr><th>{row['free']}<td>{escape(names[row['adds']])}"
        f"<td>{escape(_posts_text(row['stations'], names))}\n"
        for row in result["compliance"]
    )
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><title>Compliance table</title>
<style>
body {{ font: 11pt sans-serif; margin: 1.5em }} table {{ border-collapse: collapse }}
th, td {{ border: 1px solid #777; padding: .2em .6em; text-align: left }}
tr {{ break-inside: avoid }}
</style>
<h1>Compliance table: {escape(result["service"] or "")}</h1>
<p>Count the free units, at a station or on the road. Fill missing stations from the top down, each
with the nearest unit that their row does not need. {rule}
<table><thead><tr><th>Free units<th>Adds<th>Stations to cover</thead>
{rows}</table>
<p>{verdict} Calls up to {result["days"]["test"][-1]}.
</html>
"""
