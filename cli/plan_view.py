"""A plan on the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from emsplan.cli.output import label_method, notes, opening, say, table
from emsplan.planning.follow_up import read_follow_up, read_on_time, sum_follow_ups
from emsplan.report.plan import PlanReport, Units, count_units, describe_track_record
from emsplan.report.verdict import on_time_text
from emsplan.wording import as_counted, clock, count, gain_text, percent, share_text


def show_plan(report: PlanReport, *, details: bool = False) -> None:
    title = f"Plan for {report.weekday} {report.split.date}"
    opening(". ".join(filter(None, [report.settings.name, title])), report.answer)
    if report.refit_caveat:
        say(f"\n{report.refit_caveat}")
    notes("Before you decide", report.warnings)
    if report.previous:
        notes(f"Since the plan for {report.previous.date}", report.since_last)
    if report.track_record:
        notes("Earlier plans", [describe_track_record(report.track_record)])
    if levers := report.lever_table:
        say("\nWhat each lever adds", bold=True)
        table(levers.header, levers.rows)
        say("\n".join([levers.caption, *levers.notes]))
    failed = [f"{each.method}: {each.status}. {each.message}" for each in report.failed]
    notes("Methods that gave no answer", failed)
    if not details:
        return
    say()
    _show_allocation(report)
    say(f"\n{report.dispatch_rule}\n")
    _show_methods(report)
    say(report.findings.choice.reason)
    _show_coverage(report)
    trials = report.findings.trials
    said = {each.method: report.why_excluded(trials[each]) or each.message for each in trials}
    notes("Methods", [f"{method}: {text}" for method, text in said.items() if text])
    notes("Assumptions", report.notes)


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
    table(["Date", "Method", "Forecast", "Plan", "Baseline", "Log", "Gain so far"], rows, text=2)
    if total:
        say(f"\n{describe_track_record(total)}")


def _show_allocation(report: PlanReport) -> None:
    roster, today = report.published.roster, report.units_today
    shifts = [count_units(allocation) for allocation in report.allocations(roster).values()]
    stations = report.findings.basis.world.stations.select("station", "name").rows()
    rows = [
        [
            station if name == station else f"{station}  {name}",
            *([today[station]] if today else []),
            *(_format_units(placed[station]) for placed in shifts),
        ]
        for station, name in sorted(stations, key=lambda row: as_counted(row[0]))
        if today.get(station) or any(placed[station].units for placed in shifts)
    ]
    columns = [f"{shift.name} from {clock(shift.start_min)}" for shift in roster.shifts]
    table(["Station", *([report.start_label] if today else []), *(columns or ["Units"])], rows)


def _format_units(at: Units) -> str:
    kinds = [f"{n} {kind}" for n, kind in ((at.als, "ALS"), (at.reserved, "reserved")) if n]
    return f"({', '.join(kinds)}) {at.units}" if kinds else str(at.units)


def _show_methods(report: PlanReport) -> None:
    baseline, aim, rows = report.baseline, report.priority, []
    others = [priority for priority in baseline.test.days.kpi.by_priority if priority != aim]
    for candidate, trial in report.findings.trials.items():
        test = trial.test.days
        gain = report.gain(test, baseline.test.days)
        versus = gain_text(gain) + (" ~" if gain.inside_noise else "  ")
        if aim not in test.kpi.by_priority:
            versus = "–"
        elif trial is baseline:
            versus = "baseline"
        rows.append(
            [
                label_method(candidate.method, report.method),
                candidate.found_by,
                percent(report.validation_share(trial)),
                share_text(report.share(test)),
                versus,
                *(on_time_text(test, priority) for priority in others),
            ]
        )
    header = ["Method", "Found by", f"P{aim} valid.", f"P{aim} test", "Gain, points"]
    table([*header, *(f"P{priority} test" for priority in others)], rows, text=2)
    deciding = report.findings.criteria.deciding(baseline.validation)
    say(
        f"Share on time by the {report.settings.plan.simulator} simulator, on "
        f"{count(len(deciding.days), 'validation day')} and "
        f"{count(len(report.split.test), 'test day')}, with 95% intervals. "
        "* published  ~ inside the noise"
    )


def _show_coverage(report: PlanReport) -> None:
    scored = {
        candidate.method: trial.test.coverage.coverage.class_shares
        for candidate, trial in report.findings.trials.items()
        if trial.test.coverage
    }
    if scored:
        say("\nCoverage of incidents in the test scenarios", bold=True)
        rows = [[method, *map(percent, shares.values())] for method, shares in scored.items()]
        table(["Method", *scored[report.method]], rows)
