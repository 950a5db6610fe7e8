"""A relocation study's report and files: whether to move free units, and by which policy."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import ClassVar

import polars as pl

from emsplan.core.score import Cost
from emsplan.ingest.files.strategies import allocation_json, strategy_json
from emsplan.ingest.files.writing import encode_csv
from emsplan.relocation.policy_file import POLICY_FILE, TunedPolicies
from emsplan.report import charts
from emsplan.report.charts import BLUE, GREEN, ORANGE, Chart, Trace
from emsplan.report.page import fill_template, render_study
from emsplan.report.sheets import choose_layout, list_table_lines
from emsplan.report.study import ROSTER_NAMES, StudyReport
from emsplan.report.study_json import Json, encode_study, encode_table_rows, encode_trial
from emsplan.report.tables import Cell, Row, gain_cell, noted_cell
from emsplan.report.verdict import Answer, Tile, on_time_text
from emsplan.studies.publishing import Files
from emsplan.studies.relocation import (
    PolicyCandidate,
    PolicyTrial,
    Start,
    group_by_start,
    order_compliance_table,
)
from emsplan.studies.splits import Part
from emsplan.wording import count, gain_text, judged_gain_text, natural_sort_key, with_minus_signs

_STYLES = {
    "poisson-risk": (BLUE, "circle"),
    "dmexclp": (ORANGE, "square"),
    "compliance": (GREEN, "diamond"),
}
_STARTS = {
    "optimised": "the optimised fixed plan",
    "proportional": "units in proportion to demand",
    "historical": "each day’s units as the log shows them",
}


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
        test, saved = policy.score("test"), policy.seconds_saved
        fixed = policy.trial is policy.fixed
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


def encode_relocation(report: RelocationReport) -> Json:
    """`candidates` has each policy at its best parameters, and `sweeps` has every trial."""
    placed = strategy_json(report.published, report.world.names)
    sweeps = []
    for start, sweep in report.sweeps.items():
        # The log's own crews differ from day to day, so they have no one allocation.
        units = None if start == "historical" else allocation_json(sweep[0].fixed.strategy.roster)
        trials = [_encode_policy(policy) for policy in sweep]
        sweeps.append({"start": start, "allocation": units, "trials": trials})
    return encode_study(report) | {
        "parameters": report.chosen.candidate.parameters,
        "max_moves": report.settings.relocation.max_moves,
        "candidates": [_encode_policy(each) | placed for each in report.best],
        "sweeps": sweeps,
        "compliance": encode_table_rows(report.compliance_order),
    }


def encode_relocation_tables(report: RelocationReport) -> Files:
    order = report.compliance_order
    names = dict(report.world.stations.select("station", "name").rows())
    rows = [
        (free, station, names[station], units)
        for free in range(1, len(order) + 1)
        for station, units in Counter(sorted(order[:free], key=natural_sort_key)).items()
    ]
    table = pl.DataFrame(rows, ["free", "station", "name", "units"], orient="row")
    return {
        POLICY_FILE: json.dumps(report.findings.conclusion.to_json()).encode(),
        "compliance.csv": encode_csv(table) if rows else None,
        "compliance.html": None,  # This removes an earlier one. The new one comes with the page.
    }


def _encode_policy(policy: PolicyTrial) -> Json:
    """Gains are over no relocation from the same start, on test days unless they say otherwise."""
    saved, validation, test = policy.seconds_saved, policy.score("validation"), policy.score("test")
    return encode_trial(policy.trial, policy.fixed) | {
        "parameters": policy.parameters,
        "per_day": {"validation": _encode_cost(validation.cost), "test": _encode_cost(test.cost)},
        "validation_gain": policy.gain("validation").to_json(),
        "seconds_saved": saved and saved.to_json(),
    }


def _encode_cost(cost: Cost) -> Json:
    return {"risk": cost.risk, "moves": cost.moves, "km": cost.km, "utilisation": cost.utilisation}


def render_relocation(report: RelocationReport) -> dict[str, bytes]:
    return render_compliance_sheet(report) | render_study(
        "relocation.html",
        report,
        gain_charts=[_draw_gains(report, "validation"), _draw_gains(report, "test")],
        table=list_table_lines(report.compliance_order, report.names),
        starts=_STARTS,
    )


def _draw_gains(report: RelocationReport, part: Part) -> Chart | None:
    """Draw every setting's gain against its moves, and each policy's best with its interval."""

    def dots(name: str, shown: Sequence[PolicyTrial], colour: str, symbol: str, size: int) -> Trace:
        moves = [each.score(part).cost.moves for each in shown]
        gains = charts.percents(each.gain(part) for each in shown)
        hover = [f"{each.setting}: {gain_text(each.gain(part))} points" for each in shown]
        return charts.dots(name, moves, gains, colour, hover, symbol, size)

    data = []
    for best in report.best:
        if best.trial is not best.fixed and report.priority in best.score(part).kpi.by_priority:
            colour, symbol = _STYLES[best.method]
            tried = [each for each in report.sweeps["optimised"] if each.method == best.method]
            data.append(dots("", tried, colour, f"{symbol}-open", 7))
            top = dots(best.method, [best], colour, symbol, 11)
            data.append(charts.with_intervals(top, [best.gain(part)], "y"))
    x_axis = charts.axis("Moves a day", rangemode="tozero")
    y_axis = charts.gain_axis(f"Gain in priority {report.priority} on time, points")
    title = f"On {count(len(getattr(report.split, part)), f'{part} day')}"
    return Chart(title, data, x_axis, y_axis, 320) if data else None


def render_compliance_sheet(report: RelocationReport) -> dict[str, bytes]:
    """Draw the relocation study's own table, if it has one."""
    tested = next((each for each in report.best if each.method == "compliance"), None)
    if tested is None:
        return {}
    rule = "Redirect only units that are on the road."
    if longest_min := tested.parameters["longest_min"]:
        rule = f"Do not move a unit from a station if it would drive over {longest_min:g} min."
    if (cap := report.settings.relocation.max_moves) is not None:
        rule += f" A unit makes at most {count(cap, 'move')} a shift."
    rows, gain = list_table_lines(report.compliance_order, report.names), tested.gain("test")
    page = fill_template(
        "compliance.html",
        report=report,
        rule=rule,
        rows=rows,
        gain="" if math.isnan(gain.value) else judged_gain_text(gain),
        daily=tested.score("test").cost,
        **choose_layout([name for _, name, _ in rows], 800),
    )
    return {"compliance.html": page}
