"""The report of a siting study: the stations to open, and what another unit buys."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from emsplan.core.geometry import points
from emsplan.core.intervals import Interval
from emsplan.core.score import Score
from emsplan.core.targets import Targets
from emsplan.models.registry import METHODS
from emsplan.report.study import StudyReport
from emsplan.report.tables import Cell, Row, gain_cell, noted_cell, target_cell
from emsplan.report.verdict import Answer, describe_doubt, gain_tile
from emsplan.studies.candidates import ScoredCandidate
from emsplan.studies.siting.analysis import FleetCurve, SiteAnalysis, Unreachable
from emsplan.studies.siting.features import SiteFeatures
from emsplan.studies.siting.study import SiteCandidate
from emsplan.wording import (
    count,
    join_with_and,
    minutes,
    percent,
    position_text,
    share_text,
    station_names,
    with_minus_signs,
)

SITE_SETS = {"chosen": "the chosen sites", "today": "today's stations", "all": "all sites"}
_BEST_USE = "the best use found of today’s stations"


@dataclass(frozen=True)
class SiteRow:
    """One of the sites to choose among, and what becomes of it. site.json stores these names."""

    name: str
    lat: float
    lon: float
    capacity: int
    cost: float | None
    new: bool
    proposed: bool
    kept: bool
    today: int | None
    open: bool
    units: int
    reserved: int

    @property
    def status(self) -> str:
        if self.kept:
            return "kept"
        return "proposed" if self.proposed else "new" if self.new else "today’s"


class SiteReport(StudyReport[SiteCandidate, SiteAnalysis]):
    method_summaries: ClassVar = {name: method.summary for name, method in METHODS.items()}

    @property
    def features(self) -> SiteFeatures:
        assert isinstance(self.findings.features, SiteFeatures)
        return self.findings.features

    @cached_property
    def sites(self) -> dict[str, SiteRow]:
        features, chosen = self.features, self.chosen.candidate
        allocation, opened = chosen.allocation(features), chosen.opened(features)
        columns = "name", "lat", "lon", "capacity", "cost", "new", "proposed", "kept"
        rows = zip(features.names, features.sites.select(columns).to_dicts(), strict=True)
        return {
            station: SiteRow(
                **row,
                today=self.units_today.get(station),
                open=bool(opened[index]),
                units=int(allocation.units[index]),
                reserved=int(allocation.reserved[index]),
            )
            for index, (station, row) in enumerate(rows)
        }

    @cached_property
    def site_names(self) -> dict[str, str]:
        return station_names({station: vars(row) for station, row in self.sites.items()})

    @property
    def opened(self) -> list[str]:
        """The new stations, in the order to build them."""
        order = (step.station for step in self.findings.conclusion.order)
        return [station for station in order if self.sites[station].new]

    @property
    def emptied(self) -> list[str]:
        """Those of today's stations that the chosen set leaves out."""
        return [station for station, row in self.sites.items() if not (row.open or row.new)]

    @property
    def cost(self) -> float | None:
        """What the open sites cost, if there is a budget."""
        if self.settings.site.budget is None:
            return None
        return sum(row.cost or 0.0 for row in self.sites.values() if row.open)

    @property
    def sampled(self) -> list[SiteCandidate]:
        """The siting methods' answers, one for each sample of the demand."""
        return [each for each in self.findings.candidates if each.sample is not None]

    def test_scores(self, trial: ScoredCandidate[SiteCandidate]) -> dict[str, Score]:
        """Give the scores on fresh sampled weeks, and on the real test days."""
        assert trial.test.sampled
        return {"fresh": trial.test.sampled, "test": trial.test.period}

    def test_gains(
        self, trial: ScoredCandidate[SiteCandidate], other: ScoredCandidate[SiteCandidate]
    ) -> dict[str, Interval]:
        ours, theirs = self.test_scores(trial), self.test_scores(other)
        return {part: self.gain(ours[part], theirs[part]) for part in ours}

    def count_stations(self, trial: ScoredCandidate[SiteCandidate]) -> int:
        """Count a method's stations. A siting method's include those kept open with no unit."""
        if trial.candidate.sample is None:
            return len(trial.strategy.roster.stations)
        return int(trial.candidate.opened(self.features).sum())

    @cached_property
    def gains_over_search(self) -> dict[str, Interval] | None:
        """The gains over placing the same units anew at today's stations, if those hold them."""
        search = self.findings.choice.best.get("search")
        return self.test_gains(self.chosen, self.findings.scored[search]) if search else None

    @cached_property
    def answer(self) -> Answer:
        """The heading recommends new stations only if the test days bear them out."""
        stations = sum(row.open for row in self.sites.values())
        new, emptied = len(self.opened), len(self.emptied)
        kept, steps = stations - new, []
        if new:
            steps.append(f"open {count(new, 'new station')}")
        if emptied:
            steps.append(f"keep {kept} of today’s {kept + emptied}" + ("" if new else " stations"))
        action = join_with_and(steps).capitalize() or f"Keep today’s {count(kept, 'station')}"

        gain = self.gain(self.comparison.after, self.comparison.before)
        doubt, more, tiles = describe_doubt(gain, self.versus), "", []
        # New stations must beat what moving units among today's would give for nothing.
        if self.gains_over_search:
            own = self.gains_over_search["test"]
            doubt = doubt or describe_doubt(own, _BEST_USE)
            tiles.append(gain_tile(own, f"against {_BEST_USE}"))
            if new and not math.isnan(own.value):
                gained = with_minus_signs(f"{100 * own.value:+.1f} points")
                more = f"The new sites themselves bring {gained}, "
                more += "over placing the same units anew at today’s stations."
        if not steps:
            doubt = ""
        elif doubt:
            doubt = f"The best set found would {join_with_and(steps)}. {doubt}"
            action = f"No clear case for {'a new station' if new else 'fewer stations'}"
            if (self.settings.site.max_stations or math.inf) < kept + emptied:  # asked for fewer
                action = f"With {count(stations, 'station')}, expect no clear gain"
        subject = f"{count(self.settings.fleet.units, 'unit')} at {count(stations, 'station')}"
        return self._make_answer(action, subject, more=more, tiles=tiles, doubt=doubt)

    @property
    def fleet_summaries(self) -> list[str]:
        """The smallest fleet that meets the targets, on each set of sites."""
        return [self._describe_fleet(curve) for curve in self.findings.conclusion.curves]

    def _describe_fleet(self, curve: FleetCurve) -> str:
        where = SITE_SETS[curve.sites]
        if curve.smallest_fleet is None:
            return f"On {where}, no fleet up to the {curve.room} that they hold meets every target."
        point = next(p for p in curve.points if p.allocation.fleet == curve.smallest_fleet)
        doubt = "" if point.meets_targets else " It fell just short of a target on the fresh weeks."
        scale = "" if self.settings.site.growth == 1 else ", with the log's own demand"
        return (
            f"On {where}, the smallest fleet that meets every target is {curve.smallest_fleet}. It "
            f"has {share_text(point.test_share)} of priority {self.priority} on time on the test "
            f"days{scale}.{doubt}"
        )

    def tabulate_order(self) -> list[Row]:
        rows: list[Row] = []
        unit = "calls a week" if self.settings.site.objective == "time" else "min"
        for number, step in enumerate(self.findings.conclusion.order, 1):
            site, name = self.sites[step.station], f"{number} {self.site_names[step.station]}"
            position = position_text(site.lat, site.lon) if site.new else ""
            reserved = f"{site.reserved} reserved" if site.reserved else ""
            row: Row = {
                "Station": noted_cell(name, position, chosen=site.new),
                "Status": Cell(site.status, "text"),
                "Units in the end": noted_cell(str(site.units), reserved),
                f"Model’s gain, {unit}": with_minus_signs(minutes(step.model_gain)),
                f"Priority {self.priority} on time": share_text(step.share),
                "Gain, points": gain_cell(step.share_gain) if step.share_gain else "–",
            }
            rows.append(row)
        return rows

    def tabulate_fleets(self, curve: FleetCurve) -> list[Row]:
        rows: list[Row] = []
        planned, priority = self.settings.fleet.units, self.priority
        for point in curve.points:
            units, share = point.allocation.fleet, point.share.get(priority)
            gain = gain_cell(point.gain, "planned fleet" if units == planned else "")
            fleet = noted_cell(count(units, "unit"), chosen=units == planned)
            within_min = point.alpha_response_min.get(priority)
            row: Row = {
                f"Fleet on {SITE_SETS[curve.sites]}": fleet,
                f"Priority {priority} on time, sampled weeks": share_text(share),
                f"Points against {count(planned, 'unit')}": gain,
                f"{100 * self.target.share:g}% within, min": minutes(within_min),
                "On the real test days": share_text(point.test_share),
                "Every target": target_cell(point.meets_targets),
            }
            rows.append(row)
        return rows

    def tabulate_methods(self) -> list[Row]:
        rows = []
        for trial in self.findings.best:
            scores, gains = self.test_scores(trial), self.test_gains(trial, self.baseline)
            row: Row = {
                "Method": self._method_cell(trial),
                "Stations": str(self.count_stations(trial)),
                "Units": str(trial.candidate.allocation(self.features).fleet),
            }
            for part, days in (("test", "Real test days"), ("fresh", "Sampled weeks")):
                row[f"{days}\nOn time"] = share_text(self.share(scores[part]))
                row[f"{days}\nGain, points"] = self._gain_cell(trial, gains[part])
            rows.append(row)
        return rows

    def _extend_warnings(self, common: list[str]) -> Iterator[str]:
        yield from (*warn_of_unrouted_sites(self.features), *common)
        unreachable, targets = self.findings.conclusion.unreachable, self.settings.response_targets
        for priority in dict.fromkeys(each.priority for each in unreachable):
            found = [each for each in unreachable if each.priority == priority]
            yield describe_unreachable(found, targets, self.site_names)
        yield from dict.fromkeys(each.message for each in self.sampled if each.message)
        if empty := [row.name for row in self.sites.values() if row.kept and not row.units]:
            yield f"Kept open, but given no unit: {'; '.join(empty)}."

    def _own_notes(self) -> Iterator[str]:
        settings = self.settings
        yield (
            "Sampled weeks reuse the places of the training calls, and their intervals hold only "
            "the noise of sampling. The real test days are the check on them."
        )
        if self.features.sites["proposed"].any():
            yield "Proposed sites are centres of demand, not plots of land: look for one nearby."
        if settings.site.growth != 1:
            yield (
                f"Sampled weeks have {settings.site.growth:g} times the log's demand. "
                "The real test days are not scaled."
            )
        if self.features.roster:
            yield (
                "Sites are chosen for the roster's peak, and scored with its crews. The fleet "
                "curves are for units that work around the clock."
            )
        elif settings.fleet.shifts or settings.fleet.als is not None:
            yield (
                f"Siting plans for {count(settings.fleet.units, 'unit')} of one type all day. "
                "It leaves shifts and vehicle types to the daily plan."
            )


def warn_of_unrouted_sites(features: SiteFeatures) -> list[str]:
    """Sites timed by distance do not compete fairly with those that a matrix or roads time."""
    router = features.world.model.travel.router
    if router is None:
        return []
    minutes = router.minutes(points(features.sites), features.world.model.positions)
    names = features.sites["station"].filter(np.asarray(np.isnan(minutes).all(axis=1)))
    if names.is_empty():
        return []
    return [
        f"No route is known from {count(len(names), 'site')} ({', '.join(names.head(10))}), so "
        "distance times them and they may look better or worse than they are. Add them to the "
        "travel matrix, or move them onto a road."
    ]


def describe_unreachable(
    found: list[Unreachable], targets: Targets, names: Mapping[str, str]
) -> str:
    """Say why one target cannot be met. `found` has it for ever larger sets of sites."""
    first, priority = found[0], found[0].priority
    text = (
        f"Priority {priority}'s target of {percent(1 - targets.late_share(priority))} within "
        f"{targets.threshold(priority):g} min is out of reach from {SITE_SETS[first.sites]}: with "
        f"a unit always free at each, {percent(first.best_share)} are on time."
    )
    for other in found[1:]:
        text += f" From {SITE_SETS[other.sites]} it is out of reach too."
    if first.threshold_needed_min:
        text += f" A threshold of {first.threshold_needed_min:g} min would do, given enough units."
    areas = [
        f"{area.side} of {names[area.station]} "
        f"({percent(area.share)} of the calls, about {area.median_min:g} min away)"
        for area in first.areas[:3]
    ]
    if areas:
        return f"{text} No site covers the areas {'; '.join(areas)}."
    return f"{text} No area stands out as too far: the spread of response times is the cause."
