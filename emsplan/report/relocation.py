"""The report of a relocation study: whether to move free units, and by which policy."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

from emsplan.relocation.policy_file import TunedPolicies
from emsplan.report.study import ROSTER_NAMES, StudyReport
from emsplan.report.tables import Cell, Row, gain_cell, noted_cell
from emsplan.report.verdict import on_time_text
from emsplan.report.words import Answer, Tile, with_minus_signs
from emsplan.studies.relocation import (
    PolicyCandidate,
    PolicyTrial,
    Start,
    group_by_start,
    order_compliance_table,
)


class RelocationReport(StudyReport[PolicyCandidate, TunedPolicies]):
    method_summaries: ClassVar = {
        "none": "units return to their own stations",
        "poisson-risk": "moves that cut the risk of an area with no free unit",
        "dmexclp": "moves that add the most expected coverage",
        "compliance": "a fixed table of stations to cover",
    }

    @property
    def versus(self) -> str:
        """The plan that a policy has to beat. If its crews are a guess, the name says so."""
        crews = ROSTER_NAMES.get(self.roster_source) if self.roster_source else "an assumed fleet"
        return f"the optimised fixed plan for {crews}" if crews else "the optimised fixed plan"

    @cached_property
    def sweeps(self) -> dict[Start, list[PolicyTrial]]:
        return group_by_start(self.findings)

    @property
    def best(self) -> list[PolicyTrial]:
        """Each policy at its best parameters."""
        by_candidate = {e.trial.candidate: e for sweep in self.sweeps.values() for e in sweep}
        return [by_candidate[candidate] for candidate in self.findings.choice.best.values()]

    @cached_property
    def compliance_order(self) -> list[str]:
        fleet = max(each.units for each in self.settings.fleets)
        return order_compliance_table(self.findings.conclusion, fleet)

    @cached_property
    def answer(self) -> Answer:
        if self.keeps_baseline:
            more = (
                "That plan places the crews anew, so its stations may not be today’s. Within the "
                "limits, no policy was clearly better on the validation days."
            )
            return self._make_answer("Keep units at their stations", self.versus, more=more)
        before, after = self.comparison.before.cost, self.comparison.after.cost
        further_km = with_minus_signs(f"{after.km - before.km:+,.0f}")
        moves = Tile(
            f"{after.moves:,.0f} moves",
            "a day, over the whole fleet",
            f"{further_km} km of driving a day, in straight lines",
        )
        action = f"Move free units into gaps, by the policy {self.method}"
        return self._make_answer(action, "this policy", tiles=[moves])

    def tabulate_methods(self) -> list[Row]:
        return [{"Policy": self._method_cell(p.trial), **self._list_figures(p)} for p in self.best]

    def tabulate_sweep(self, start: Start) -> list[Row]:
        title = "Policy, on the test days"
        return [
            {title: noted_cell(p.method, p.setting), **self._list_figures(p)}
            for p in self.sweeps[start]
        ]

    def _list_figures(self, policy: PolicyTrial) -> Row:
        test, fixed, saved = (
            policy.score("test"),
            policy.trial is policy.fixed,
            policy.seconds_saved,
        )
        mean_min, seconds = test.kpi.overall.mean_min, Cell("–")
        if saved and not fixed and math.isfinite(saved.value):
            bounds = f" ({saved.low:+.0f} to {saved.high:+.0f})" if math.isfinite(saved.low) else ""
            seconds = Cell(with_minus_signs(f"{saved.value:+.0f}{bounds}"), gain_cell(saved).style)
        return {
            f"Priority {self.priority} on time": on_time_text(test, self.priority),
            "Gain, points": gain_cell(policy.gain("test"), "baseline" if fixed else ""),
            "Moves a day": f"{test.cost.moves:.0f}",
            "Km a day": f"{test.cost.km:,.0f}",
            "Mean response, min": "–" if mean_min is None else f"{mean_min:.2f}",
            "Seconds saved": seconds,
            "Risk a day": f"{test.cost.risk:.1f}",
        }

    def _own_notes(self) -> Iterator[str]:
        for start, sweep in self.sweeps.items():
            if message := sweep[0].fixed.candidate.message:
                yield f"The {start} plan: {message}"
        if self.findings.features.has_two_types:
            yield "The policies ignore vehicle types."
