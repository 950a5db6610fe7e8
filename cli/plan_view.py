"""A plan on the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from emsplan.cli.output import notes, opening, say, table
from emsplan.wording import (
    as_counted,
    count,
    gain_text,
    inside_noise,
    percent,
    share_text,
    start_label,
    validation_share,
)

Json = Mapping[str, Any]


def show_plan(plan: Json, *, details: bool = False) -> None:
    from emsplan.planning.follow_up import total_text
    from emsplan.planning.ladder_table import ladder_table
    from emsplan.planning.sentences import since_last
    from emsplan.report.plan_answer import REFIT_CAVEAT, answer, refitted

    title = f"Plan for {plan['weekday']} {plan['date']}"
    opening(". ".join(filter(None, [plan["service"], title])), answer(plan))
    if refitted(plan):
        say(f"\n{REFIT_CAVEAT}")
    notes("Before you decide", plan["warnings"])
    if since := plan.get("since_last_plan"):
        notes(f"Since the plan for {since['date']}", since_last(plan))
    if record := plan.get("track_record"):
        notes("Earlier plans", [total_text(record)])
    if ladder := ladder_table(plan):
        say("\nWhat each lever adds", bold=True)
        table(ladder.header, ladder.rows)
        say("\n".join([ladder.caption, *ladder.notes]))
    failed = [f"{c['method']}: {c['status']}. {c['message']}" for c in plan["failed"]]
    notes("Methods that gave no answer", failed)
    if not details:
        return
    say()
    _allocation(plan)
    say(f"\n{plan['dispatch_rule']}\n")
    _methods(plan)
    say(plan["reason"])
    _coverage(plan)
    said = [(c["method"], c.get("excluded") or c["message"]) for c in plan["candidates"]]
    notes("Methods", [f"{method}: {text}" for method, text in said if text])
    notes("Assumptions", plan["notes"])


def show_plans(plans: Sequence[Json]) -> None:
    from emsplan.planning.follow_up import running_total, sides_of, total_text

    rows, records = [], []
    for plan in plans:
        chosen = next(c for c in plan["candidates"] if c["method"] == plan["method"])
        cells = ["–"] * 4
        if record := plan.get("realised"):
            records.append({"baseline": plan["baseline"]} | record)
            sides, total = sides_of(records[-1]).values(), running_total(records)
            cells = [percent(at["on_time"], at["calls"]) if at else "–" for at in sides]
            cells.append(gain_text(total["gain"] | {"low": None}) if total else "–")
        rows.append([plan["date"], plan["method"], _share(chosen["test"]), *cells])
    say("\nPriority 1 on time. Plan and Baseline are simulated on the day's real calls.", bold=True)
    table(["Date", "Method", "Forecast", "Plan", "Baseline", "Log", "Gain so far"], rows, text=2)
    if total := running_total(records):
        say(f"\n{total_text(total)}")


def _allocation(plan: Json) -> None:
    stations, placed = plan["stations"], plan["allocation"]
    shifts = plan.get("shifts", ())
    today = any(site["today"] is not None for site in stations.values())
    rows, before = [], start_label(plan)
    for station, site in sorted(stations.items(), key=lambda item: as_counted(item[0])):
        if station in placed or site["today"]:
            at = placed.get(station, {})
            each = [at.get("shifts", {}).get(shift["name"], {}) for shift in shifts] or [at]
            name = station if site["name"] == station else f"{station}  {site['name']}"
            rows.append([name, *([site["today"] or 0] if today else []), *map(_units, each)])
    columns = [f"{shift['name']} from {shift['start']}" for shift in shifts] or ["Units"]
    table(["Station", *([before] if today else []), *columns], rows)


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
