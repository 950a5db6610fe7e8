"""A plan on the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from emsplan.cli.output import cost_and_losers, notes, say, table
from emsplan.wording import (
    as_counted,
    count,
    gain_text,
    inside_noise,
    percent,
    share_text,
    validation_share,
)

Json = Mapping[str, Any]


def show_plan(plan: Json) -> None:
    from emsplan.planning.ladder_table import ladder_table
    from emsplan.planning.sentences import since_last

    title = f"Plan for {plan['weekday']} {plan['date']}: {plan['method']}"
    say("\n" + ". ".join(filter(None, [plan["service"], title])), bold=True)
    say(plan["summary"])
    cost_and_losers(plan)
    say(plan["reason"] + "\n")
    _allocation(plan)
    say(f"\n{plan['dispatch_rule']}\n")
    _methods(plan)
    _coverage(plan)
    if ladder := ladder_table(plan):
        say("\nWhat each lever adds", bold=True)
        table(ladder.header, ladder.rows)
        say("\n".join([ladder.caption, *ladder.notes]))
    notes("Since the last plan", since_last(plan))
    said = [(c["method"], c.get("excluded") or c["message"]) for c in plan["candidates"]]
    said += [(c["method"], f"{c['status']}. {c['message']}") for c in plan["failed"]]
    notes("Methods", [f"{method}: {text}" for method, text in said if text])
    notes("Warnings", plan["warnings"])
    notes("Assumptions", plan["notes"])


def show_plans(plans: Sequence[Json]) -> None:
    rows = []
    for plan in plans:
        chosen = next(c for c in plan["candidates"] if c["method"] == plan["method"])
        realised = (plan.get("realised") or {}).get("realised")
        rows.append([plan["date"], plan["method"], _share(chosen["test"]), _share(realised or {})])
    table(["Date", "Method", "Priority 1 forecast", "Realised"], rows, text=2)


def _allocation(plan: Json) -> None:
    stations, placed = plan["stations"], plan["allocation"]
    shifts = plan.get("shifts", ())
    today = any(site["today"] is not None for site in stations.values())
    rows = []
    for station, site in sorted(stations.items(), key=lambda item: as_counted(item[0])):
        if station in placed or site["today"]:
            at = placed.get(station, {})
            each = [at.get("shifts", {}).get(shift["name"], {}) for shift in shifts] or [at]
            name = station if site["name"] == station else f"{station}  {site['name']}"
            rows.append([name, *([site["today"] or 0] if today else []), *map(_units, each)])
    columns = [f"{shift['name']} from {shift['start']}" for shift in shifts] or ["Units"]
    table(["Station", *(["Today"] if today else []), *columns], rows)


def _units(at: Json) -> str:
    kinds = [
        f"{at[key]} {word}"
        for key, word in (("als", "ALS"), ("reserved", "reserved"))
        if at.get(key)
    ]
    return (f"({', '.join(kinds)}) " if kinds else "") + str(at.get("units", 0))


def _methods(plan: Json) -> None:
    lower = sorted({p for c in plan["candidates"] for p in c["share"]} - {"1"}, key=int)
    rows, wide = [], plan["chosen_on_all_weekdays"]
    for entry in plan["candidates"]:
        gain, share = entry["gain"].get("1"), entry["share"].get("1")
        if entry["method"] == plan["baseline"] or gain is None:
            versus = "baseline" if gain else "–"
        else:
            versus = gain_text(gain) + (" ~" if inside_noise(gain) else "  ")
        rows.append(
            [
                entry["method"] + (" *" if entry["method"] == plan["method"] else ""),
                entry.get("found_by") or "–",
                percent(validation_share(plan, entry)),
                share_text(share) if share else "–",
                versus,
                *(_share(entry["test"], priority) for priority in lower),
            ]
        )
    header = [
        "Method",
        "Found by",
        "P1 valid.",
        "P1 test",
        "Gain, points",
        *(f"P{p} test" for p in lower),
    ]
    table(header, rows, text=2)
    validation = count(
        len(plan["all_weekdays" if wide else "days"]["validation"]), "validation day"
    )
    test = count(len(plan["days"]["test"]), "test day")
    say(
        f"Share on time by the {plan['simulator']} simulator, on {validation} and "
        f"{test}, with 95% intervals. * published  ~ inside the noise"
    )


def _coverage(plan: Json) -> None:
    scored = {c["method"]: c["coverage"]["test"] for c in plan["candidates"] if "coverage" in c}
    if scored:
        classes = list(next(iter(scored.values()))["classes"])
        rows = [
            [method, *(percent(test["classes"][name]) for name in classes)]
            for method, test in scored.items()
        ]
        say("\nCoverage of incidents in the test scenarios", bold=True)
        table(["Method", *classes], rows)


def _share(kpi: Json, priority: str = "1") -> str:
    figures = kpi.get("by_priority", {}).get(priority)
    return percent(figures["on_time"], figures["calls"]) if figures else "–"
