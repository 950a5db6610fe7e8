"""Print a plan or a back-test on the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from emsplan.cli.output import print_answer, print_notes, print_table, say, show_rows
from emsplan.report.plan import PlanReport, Units, count_units, describe_track_record
from emsplan.studies.planning.follow_up import read_follow_up, read_on_time, sum_follow_ups
from emsplan.wording import clock, count, natural_sort_key, percent


def show_plan(report: PlanReport, *, details: bool = False) -> None:
    title = f"Plan for {report.weekday} {report.split.date}"
    print_answer(". ".join(filter(None, [report.settings.name, title])), report.answer)
    if report.refit_caveat:
        say(f"\n{report.refit_caveat}")
    print_notes("Before you decide", report.warnings)
    if report.previous:
        print_notes(f"Since the plan for {report.previous.date}", report.since_last)
    if report.track_record:
        print_notes("Earlier plans", [describe_track_record(report.track_record)])
    if report.lever_gains:
        show_rows("What each lever adds", report.tabulate_levers())
        say("\n".join(report.describe_levers()))
    failed = [f"{each.method}: {each.status}. {each.message}" for each in report.failed]
    print_notes("Methods that gave no answer", failed)
    if not details:
        return
    say()
    _show_allocation(report)
    say(f"\n{report.dispatch_rule}")
    simulator, days = report.settings.plan.simulator, count(len(report.split.test), report.weekday)
    deciding = report.findings.criteria.deciding(report.baseline.validation)
    title = f"By the {simulator} simulator, on {count(len(deciding.days), 'validation day')}"
    show_rows(f"{title} and tested on {days}", report.tabulate_methods(weekday_only=True))
    say(report.findings.choice.reason)
    show_rows("Coverage of incidents in the test scenarios", report.tabulate_coverage())
    trials = report.findings.scored
    said = {each.method: report.why_excluded(trials[each]) or each.message for each in trials}
    print_notes("Methods", [f"{method}: {text}" for method, text in said.items() if text])
    print_notes("Assumptions", report.notes)


def show_backtest(plans: Sequence[Mapping[str, Any]], priority: int) -> None:
    """Print a row for each stored plan, with its follow-up where the log has that day."""
    rows, days, total = [], [], None
    for plan in plans:
        chosen = next(each for each in plan["candidates"] if each["method"] == plan["method"])
        sides, gain = [read_on_time(chosen["test"], priority), None, None, None], "–"
        if record := plan["realised"]:
            days.append(day := read_follow_up({"baseline": plan["baseline"]} | record, priority))
            sides[1:] = day.plan, day.baseline, day.logged
            if total := sum_follow_ups(days, priority):
                gain = f"{100 * total.gain.value:+.1f}"
        shares = (percent(side.share) if side else "–" for side in sides)
        rows.append([plan["date"], plan["method"], *shares, gain])
    say(
        f"\nPriority {priority} on time. Plan and Baseline are simulated on the day's real calls.",
        bold=True,
    )
    print_table(
        ["Date", "Method", "Forecast", "Plan", "Baseline", "Log", "Gain so far"], rows, text=2
    )
    if total:
        say(f"\n{describe_track_record(total)}")


def _show_allocation(report: PlanReport) -> None:
    roster, today = report.published.roster, report.units_today
    shifts = [count_units(allocation) for allocation in report.allocations(roster).values()]
    stations = report.world.stations.select("station", "name").rows()
    rows = [
        [
            station if name == station else f"{station}  {name}",
            *([today[station]] if today else []),
            *(_format_units(placed[station]) for placed in shifts),
        ]
        for station, name in sorted(stations, key=lambda row: natural_sort_key(row[0]))
        if today.get(station) or any(placed[station].units for placed in shifts)
    ]
    columns = [f"{shift.name} from {clock(shift.start_min)}" for shift in roster.shifts]
    print_table(
        ["Station", *([report.start_label] if today else []), *(columns or ["Units"])], rows
    )


def _format_units(at: Units) -> str:
    kinds = [f"{n} {kind}" for n, kind in ((at.als, "ALS"), (at.reserved, "reserved")) if n]
    return f"({', '.join(kinds)}) {at.units}" if kinds else str(at.units)
