"""The ladder in words, the same on the terminal and in the report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from emsplan.wording import count, gain_text, losers_text, minutes


@dataclass(frozen=True)
class LadderTable:
    caption: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]


def ladder_table(plan: Mapping[str, Any]) -> LadderTable | None:
    if not (rungs := plan.get("ladder")):
        return None
    first = rungs[0]["comparison"]
    lower = [priority for priority in first["before"]["by_priority"] if priority != "1"]

    def costs(score: Mapping[str, Any]) -> list[str]:
        means = (minutes(score["by_priority"][priority]["mean_min"]) for priority in lower)
        daily = (score[f"{name}_per_day"] for name in ("unit_hours", "km", "moves"))
        return [*means, *(f"{value:,.0f}" for value in daily)]

    rows, notes = [["baseline", "", "", *costs(first["before"])]], []
    for rung in rungs:
        comparison, lever = rung["comparison"], rung["lever"]
        label = f"+ {lever}" + ("" if rung["allowed"] else " (not allowed)")
        gain = gain_text(comparison["gain"]["1"]) if "1" in comparison["gain"] else "–"
        rows.append([label, gain_text(rung["adds"]), gain, *costs(comparison["after"])])
        said = [losers_text(comparison, plan["area_names"])]
        said += [f"It breaks a limit: {text}" for text in rung["breaches"]]
        said += [] if rung["used"] else ["The search found no use for this lever."]
        notes.append(f"With {lever}: {' '.join(said)}")
    header = ["Lever", "Adds", "In all", *(f"P{priority} mean, min" for priority in lower)]
    caption = (
        "Points of priority 1 on time as each lever is added to those above it, simulated on "
        f"{count(len(first['days']), 'test day')}, with 95% intervals. Each row is a search of its "
        "own, so a lever that is worth little can show a small loss."
    )
    return LadderTable(caption, [*header, "Hours a day", "Km a day", "Moves a day"], rows, notes)
