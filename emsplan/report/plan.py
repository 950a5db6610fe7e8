"""The report of a daily plan: what to do, what it gains, and how it stands to earlier plans."""

import calendar
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from emsplan.core.allocation import Allocation
from emsplan.core.comparison import Breach, Comparison
from emsplan.core.objective import FEW_CALLS
from emsplan.core.roster import Roster
from emsplan.core.score import Score
from emsplan.core.strategy import Strategy
from emsplan.models.registry import METHODS
from emsplan.report.instructions import describe_changes, describe_dispatch, rules_differ
from emsplan.report.study import StudyReport
from emsplan.report.tables import Row, noted_cell
from emsplan.report.verdict import Answer, describe_doubt, describe_losers, gain_tile, on_time_text
from emsplan.studies import joint as joint
from emsplan.studies.candidates import Candidate, ScoredCandidate
from emsplan.studies.planning.differences import Move, find_moves
from emsplan.studies.planning.follow_up import TrackRecord
from emsplan.studies.planning.lever_gains import LeverGain
from emsplan.studies.planning.previous import PREVIOUS, LastPlan
from emsplan.studies.planning.study import published_strategy
from emsplan.wording import (
    clock,
    count,
    join_with_and,
    judged_gain_text,
    minutes,
    percent,
    share_text,
    signed_gain_text,
    with_minus_signs,
)

_KEEP = "Keep today’s allocation"
_KEEP_UNITS = "Keep each station’s number of units"


class Units(NamedTuple):
    """The units at one station. The reserved and the advanced ones are counted in `units` too."""

    units: int = 0
    reserved: int = 0
    als: int = 0


@dataclass(frozen=True, eq=False)
class PlanReport(StudyReport[Candidate, Candidate]):
    """Its figures are for the strategy as tested, since the refitted one has seen the test days."""

    method_summaries: ClassVar = {name: method.summary for name, method in METHODS.items()} | {
        joint.JOINT: joint.SUMMARY,
        joint.CAUTIOUS: "joint again, under tighter limits",
        PREVIOUS: "the strategy of the last plan",
    }

    previous: LastPlan | None = None
    on_paper: Comparison | None = None  # the plan as followed from its printed compliance table
    lever_gains: Sequence[LeverGain] = ()
    data_warnings: Sequence[str] = ()  # that the log is stale
    track_record: TrackRecord | None = None

    @property
    def published(self) -> Strategy:
        return published_strategy(self.findings)

    @property
    def weekday(self) -> str:
        return calendar.day_name[self.split.date.weekday()]

    @property
    def start_label(self) -> str:
        """The heading over where the crews stood before the plan."""
        return {"assumed": "Assumed", "planned": "Rostered"}.get(self.roster_source or "", "Today")

    @property
    def dispatch_rule(self) -> str:
        names = self.world.stations["name"].to_list()
        return describe_dispatch(self.published, self.split.date.weekday(), names)

    @property
    def failed(self) -> list[Candidate]:
        """The methods that gave no strategy."""
        return [each for each in self.findings.candidates if each not in self.findings.scored]

    @cached_property
    def proposed_sites(self) -> set[str]:
        return set(self.world.stations.filter("proposed")["station"])

    def allocations(self, roster: Roster) -> dict[str | None, Allocation]:
        """Count a roster's units by the name of the shift, which is None for the whole day."""
        shifts: list[str | None] = [shift.name for shift in roster.shifts] or [None]
        return dict(zip(shifts, roster.by_shift(self.world.names), strict=True))

    @cached_property
    def moves(self) -> list[Move] | None:
        """The moves from today's allocation, or None if that is not known."""
        if (current := self.findings.features.current) is None:
            return None
        return [
            move
            for shift, allocation in self.allocations(self.published.roster).items()
            for move in find_moves(current, allocation, self.world, shift)
        ]

    @cached_property
    def changes(self) -> list[str]:
        """What differs from the last plan, if there was one."""
        if self.previous is None:
            return []
        old = self.previous.published
        return list(describe_changes(old, self.published, self.world, self.names))

    @property
    def since_last(self) -> list[str]:
        return (self.changes or ["Nothing has changed."]) if self.previous else []

    @cached_property
    def refit_caveat(self) -> str:
        """A warning that the published strategy is not the one tested, or nothing if it is."""
        new, old = self.published, self.chosen.strategy
        if new.roster == old.roster and not rules_differ(new, old, self.world):
            return ""
        return (
            "The method was then refitted on all history, which changed the plan. The figures are "
            "for the plan as it was tested, since no unseen days remain."
        )

    def validation_share(self, trial: ScoredCandidate[Candidate]) -> float:
        """Give the share on time on the validation days by which the choice was made."""
        return self.findings.criteria.deciding(trial.validation).tally.share(self.priority)

    def expected_share(self, trial: ScoredCandidate[Candidate]) -> float | None:
        """Give the low-noise estimate of the share on time over the validation period."""
        on_time, calls = trial.validation.period.expected
        return float(on_time.sum() / calls.sum()) if calls.any() else None

    def breaches(self, trial: ScoredCandidate[Candidate]) -> Sequence[Breach]:
        """List the limits that a candidate breaks on the validation days."""
        return self.findings.choice.breaches.get(trial.candidate, ())

    def why_excluded(self, trial: ScoredCandidate[Candidate]) -> str:
        """Say why a candidate may not be published, or nothing if it may."""
        texts = [breach.text for breach in self.breaches(trial)]
        if trial.candidate.excluded or not texts or trial is self.chosen:
            return trial.candidate.excluded
        return " ".join(["It breaks a limit.", *texts])

    @cached_property
    def answer(self) -> Answer:
        steps = list(self._list_steps())
        keeps = steps[0] == _KEEP
        if keeps and self.roster_source in ("assumed", "planned"):
            steps[0] = f"Keep the {self.roster_source} roster"
        action = ", and ".join(filter(None, [", ".join(steps[:-1]), steps[-1]]))
        if self.keeps_baseline:
            rivals = len(self.findings.scored) > 1
            found = "clearly better within the limits" if rivals else "scored"
            return self._make_answer(action, "it", more=f"No other method was {found}.")

        more, tiles, doubt = "", [], "" if keeps else None
        ours, theirs = self.chosen.test, self.baseline.test
        gain = self.gain(ours.days, theirs.days)
        if len(ours.period.days) > len(ours.days.days) and gain.tone == "bad":
            # The whole period has more calls, but a loss on the planned weekday is never hidden.
            days = count(len(ours.days.days), self.weekday)
            tiles.append(gain_tile(gain, f"on the {days} alone"))
            doubt = "" if keeps else describe_doubt(gain, f"{self.versus} on the {days}")
        if (on_paper := self.on_paper) and (printed := on_paper.gain.get(self.priority)):
            more = (
                "The plan takes live advice; with the printed day sheet alone the gain is "
                f"{with_minus_signs(judged_gain_text(printed))}."
            )
            label = f"by the day sheet alone: {on_time_text(on_paper.after, self.priority)} on time"
            tiles.append(gain_tile(printed, label, on_paper.verdict.tone))
        if ours.coverage:
            tiles.append(gain_tile(ours.coverage_gain(theirs), "of coverage, in the busy window"))
        return self._make_answer(action, "this plan", more=more, tiles=tiles, doubt=doubt)

    def _list_steps(self) -> Iterator[str]:
        """List everything that the gain rests on, as clauses of the heading."""
        roster, tactics = self.published.roster, self.published.tactics
        yield self._describe_placing()
        reserved = roster.at_peak().reserved.sum()
        if reserved and self.moves != [] and not roster.shifts:
            yield f"reserve {reserved} for priority 1"
        if tactics and tactics.sending:
            yield "change who is sent to lower priorities"
        if tactics and tactics.posting:
            yield "move free units into gaps"
        if tactics and tactics.divert_gain_min < math.inf:
            yield "divert units to urgent calls"

    def _describe_placing(self) -> str:
        roster, moves = self.published.roster, self.moves
        if moves == [] and self.method == "current":
            return _KEEP
        if roster.shifts:
            fleets = zip(roster.by_shift(), roster.shifts, strict=True)
            listing = ", ".join(f"{at.fleet} from {clock(shift.start_min)}" for at, shift in fleets)
            return f"Place units by shift: {listing}"
        if moves:
            return summarise_moves(moves, self.names)
        placed = {s: at for s, at in count_units(roster.at_peak()).items() if at.units}
        if moves is None:
            kind = "proposed site" if self.proposed_sites & set(placed) else "station"
            return f"Place {count(roster.at_peak().fleet, 'unit')} at {count(len(placed), kind)}"

        current = self.findings.choice.best.get("current")
        strategy = current and current.strategy
        today = count_units(strategy.roster.at_peak()) if strategy else {}
        pairs = [(at, today.get(station, Units())) for station, at in placed.items()]
        changed = {
            "the reserve": any(new.reserved != old.reserved for new, old in pairs),
            "the vehicle types": any(new.als != old.als for new, old in pairs),
            "the dispatch rule": self.published.rule is not None,
        }
        if changes := [name for name, differs in changed.items() if differs]:
            return f"{_KEEP_UNITS}, and change {join_with_and(changes)}"
        return _KEEP_UNITS if self.published.tactics else _KEEP

    def _extend_warnings(self, common: list[str]) -> Iterator[str]:
        yield from (*self.data_warnings, *common)
        if self.units_today and self.baseline.candidate.method != "current":
            yield (
                f"Today's allocation ({count(sum(self.units_today.values()), 'unit')}) differs "
                "from the fleet planned for, so gains are measured against the planned fleet "
                "spread in proportion to demand."
            )
        if (tactics := self.published.tactics) and any(post.proposed for post in tactics.posts):
            yield (
                "The standby posts were proposed from the calls, and no one has checked that a "
                "vehicle can wait there. List the real ones in a file, and name it in plan.posts."
            )

    def _own_notes(self) -> Iterator[str]:
        """Say what the refit on all history did to the allocation."""
        tested = self.chosen.strategy.roster
        if fault := self.findings.conclusion.excluded:
            yield f"The refit on all history failed, so the tested allocation stands. {fault}"
        elif tested != self.published.roster:
            sides = (each.by_shift(self.world.names) for each in (self.published.roster, tested))
            pairs = list(zip(*sides, strict=True))
            typed = self.findings.features.has_two_types
            change = "changed the types" if typed else "changed some crews' stations"
            if moved := max(new.moves_from(old) for new, old in pairs):
                change = f"moved {count(moved, 'unit')}"
            elif any(not np.array_equal(new.reserved, old.reserved) for new, old in pairs):
                change = "changed the reserve"
            yield (
                f"The refit on all history {change}. The test figures are for the allocation "
                "before it, since no unseen days remain to score the published one."
            )

    @property
    def ranked(self) -> list[ScoredCandidate[Candidate]]:
        """The candidates, from the best on the validation days."""
        trials = self.findings.scored.values()
        return sorted(trials, key=lambda trial: -np.nan_to_num(self.validation_share(trial)))

    def tabulate_methods(self, *, weekday_only: bool = False) -> list[Row]:
        """Compare the methods on the whole test period, or on its days of the planned weekday."""
        rows: list[Row] = []
        aim, also = f"Priority {self.priority} on time\n", "Also on test days\n"
        for trial in self.ranked:
            test, before = (
                t.test.days if weekday_only else t.test.period for t in (trial, self.baseline)
            )
            others = dict(test.kpi.by_priority)
            mean_min = own.mean_min if (own := others.pop(self.priority, None)) else None
            row: Row = {
                "Method": self._method_cell(trial),
                "Units placed by": trial.candidate.found_by or "–",
                f"{aim}Validation": percent(self.validation_share(trial)),
                f"{aim}Test (95% interval)": share_text(self.share(test)),
                f"{aim}Gain, points": self._gain_cell(trial, self.gain(test, before)),
                **{f"{also}Priority {p} on time": on_time_text(test, p) for p in others},
            }
            if not weekday_only:  # That is the terminal's table, which has less room.
                row[f"{also}Priority {self.priority} mean, min"] = minutes(mean_min)
                row[f"{also}Calls lost"] = f"{test.kpi.overall.lost:,}"
            rows.append(row)
        return rows

    def tabulate_coverage(self) -> list[Row]:
        """Compare the methods by class of coverage, if the fleet has two vehicle types."""
        return [
            {
                "Method": noted_cell(trial.candidate.method, chosen=trial is self.chosen),
                **{name.capitalize(): percent(share) for name, share in found.class_shares.items()},
                "Decay benefit": "–" if found.mean_benefit is None else f"{found.mean_benefit:.2f}",
                "Objective": with_minus_signs(f"{found.mean:.2f}"),
                "Gain, points an incident": self._gain_cell(
                    trial, trial.test.coverage_gain(self.baseline.test)
                ),
            }
            for trial in self.ranked
            if (found := trial.test.coverage)
        ]

    def tabulate_levers(self) -> list[Row]:
        """Show what each lever adds and costs, for a plan that was asked to find out."""
        baseline = self.comparison.before

        def row(label: str, adds: str, total: str, score: Score) -> Row:
            others = {p: each for p, each in score.kpi.by_priority.items() if p != self.priority}
            return {
                "Lever": label,
                "Adds": adds,
                "In all": total,
                **{f"P{p} mean, min": minutes(each.mean_min) for p, each in others.items()},
                "Hours a day": f"{score.cost.unit_hours:,.0f}",
                "Km a day": f"{score.cost.km:,.0f}",
                "Moves a day": f"{score.cost.moves:,.0f}",
            }

        rows = [row("baseline", "", "", baseline)] if self.lever_gains else []
        for step in self.lever_gains:
            label = f"+ {step.lever}" if step.allowed else f"+ {step.lever} (not allowed)"
            score = step.comparison.after
            total = signed_gain_text(self.gain(score, baseline))
            rows.append(row(label, signed_gain_text(step.adds), total, score))
        return rows

    def describe_levers(self) -> Iterator[str]:
        """Say how to read the table of levers, and then who loses with each."""
        yield (
            f"Points of priority {self.priority} on time as each lever is added to those above it, "
            f"simulated on {count(len(self.comparison.after.days), 'test day')}, with 95% "
            "intervals. Each row is a search of its own, so a lever that is worth little can show "
            "a small loss."
        )
        for step in self.lever_gains:
            said = [describe_losers(step.comparison, waits=False)]
            said += [f"It breaks a limit: {breach.text}" for breach in step.comparison.breaches]
            if not step.used:
                said.append("The search found no use for this lever.")
            yield f"With {step.lever}: {' '.join(said)}"


def count_units(allocation: Allocation) -> dict[str, Units]:
    """Give the units at each of an allocation's stations, by id."""
    als = np.zeros_like(allocation.units) if allocation.als is None else allocation.als
    rows = np.column_stack([allocation.units, allocation.reserved, als]).tolist()
    return dict(zip(allocation.stations, map(Units._make, rows), strict=True))


def summarise_moves(moves: Sequence[Move], names: Mapping[str, str]) -> str:
    """Put the moves into a heading, which names stations only where there are few."""
    origins = [names[at] for at in dict.fromkeys(move.origin for move in moves) if at]
    destinations = [names[at] for at in dict.fromkeys(move.destination for move in moves) if at]
    totals = Counter({"move": 0, "add": 0, "withdraw": 0})
    for move in moves:
        verb = "add" if not move.origin else "move" if move.destination else "withdraw"
        totals[verb] += move.units
    if totals["move"] == totals.total() and len(destinations) <= 2:
        origin = f" from {origins[0]}" if len(origins) == 1 else ""
        return f"Move {count(totals['move'], 'unit')}{origin} to {' and '.join(destinations)}"
    return " and ".join(f"{v} {count(n, 'unit')}" for v, n in totals.items() if n).capitalize()


def describe_track_record(record: TrackRecord) -> str:
    plan, baseline, logged = record.plan, record.baseline, record.logged
    gain = judged_gain_text(record.gain) if plan.calls >= FEW_CALLS else "too few calls to judge by"
    calls = count(plan.calls, f"priority {record.priority} call")
    text = (
        f"Simulated on the real calls of {count(plan.days, 'planned day')}, the plans reach "
        f"{percent(plan.share)} of {calls} on time, and their baseline "
        f"{percent(baseline.share)}: {gain}."
    )
    if not logged:
        return f"{text} The log's own result is not known for those days."
    days = "" if logged.days == plan.days else f" on {logged.days} of those days"
    text += f" What really happened{days}, by the log, was {percent(logged.share)}."
    if record.logged_in_whole_minutes:
        text += " Its times are whole minutes, so it counts calls up to a minute late as on time."
    return text
