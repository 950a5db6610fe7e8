"""The settings that `init` is making, with what it assumed on the way."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from emsplan.calls import geography
from emsplan.calls.history import History
from emsplan.calls.misplaced import SERVICE_KM, lost_decimal_point, require_in_zone
from emsplan.calls.places import read_places
from emsplan.calls.quality.warnings import urgency_trend
from emsplan.calls.recognise import filters, proposals, vocabulary
from emsplan.calls.recognise.filters import Notes, listed_values
from emsplan.calls.recognise.priorities import Ranking, reversed_ranking
from emsplan.calls.recognise.sampling import Sample, take_sample
from emsplan.calls.recognise.statuses import stages_of
from emsplan.calls.recognise.survey import Survey, survey
from emsplan.errors import InputError
from emsplan.files import times
from emsplan.files.names import split_header
from emsplan.files.positions import (
    parse_positions,
    require_degrees,
    restore_decimal_points,
)
from emsplan.settings import Settings
from emsplan.settings.file import validate_settings
from emsplan.settings.inputs import CallColumns

_TARGET_FACTORS = (1, 2.5, 3.75, 7.5)  # of the priority 1 threshold, for priorities 1 to 4 and on
# Priorities are turned round only where the last class is reached this much sooner than the first.
_REVERSAL_FACTOR, _REVERSAL_MIN = 1.2, 1.0


class Draft(Notes):
    def __init__(self, data: dict[str, Any]) -> None:
        super().__init__()
        self.data, self.calls = data, data["calls"]
        self.ranking = Ranking({}, "", 0)
        self.calls["columns"] = dict.fromkeys(("time", "position"), "?")
        self.settings()  # refuses a bad argument before any file is read

    def settings(self) -> Settings:
        return validate_settings(self.data, "init")

    def recognise(self, paths: Sequence[Path], given: Mapping[str, str]) -> Sample:
        for role in given.keys() - CallColumns.model_fields.keys():
            kinds = ", ".join(CallColumns.model_fields)
            raise InputError(f"--column {role} is no kind of column. The kinds are {kinds}.")
        if ("lat" in given) != ("lon" in given):
            raise InputError("Give --column lat=NAME and --column lon=NAME together.")
        sample = take_sample(paths, given, self.calls.get("encoding"))
        self.assumed += sample.recognised.notes
        self.warnings += sample.recognised.warnings
        return sample

    def locate(self, sample: Sample, folder: Path, *, guess_zone: bool) -> None:
        columns, epsg = sample.recognised.columns, self.calls.get("epsg")
        lat, lon = parse_positions(sample.rows, columns, sample.crs or epsg, sample.name)
        stations = self._stations(folder, guess_zone=guess_zone)
        if stations is not None and (near := lost_decimal_point(lat, lon, stations, sample.name)):
            self.calls["degrees_near"] = near
            lat, lon = restore_decimal_points(lat, lon, near, sample.name)
            self.warnings.append(
                "The positions have no decimal point. It was put where the calls then lie among "
                "the stations (calls.degrees_near)."
            )
        require_degrees(lat, lon, sample.name, "calls.epsg")
        of_calls = geography.middle(pl.DataFrame([lat, lon]))
        centre = of_calls if stations is None else geography.middle(stations)
        if not centre:
            return
        zone = None if guess_zone else self.data["timezone"]
        centre = centre[::-1] if geography.is_swapped_in_zone(centre, zone) else centre
        # Stations that lie far from the calls are refused as such when the store is filled.
        apart = (
            stations is not None
            and of_calls
            and geography.km_between(of_calls, centre) > SERVICE_KM
        )
        if zone and not apart:
            require_in_zone(centre, zone, epsg)
        elif not zone:
            self.data["timezone"] = geography.nearest_zone(centre)
            self.warnings.append(
                f"The time zone {self.data['timezone']} is a guess from the positions. "
                "If it is wrong, correct timezone."
            )

    def interpret(self, paths: Sequence[Path], sample: Sample, *, all_calls: bool) -> None:
        found = sample.recognised
        columns = self.calls["columns"] = dict(found.columns)
        whole = survey(paths, found, self.calls.get("encoding"))
        self._times(whole, sample)
        proposals.compare_ids(whole, self)
        types = [] if all_calls else found.rivals.get("call_type", [])
        if types and (chosen := filters.choose_call_type(whole, types, self)):
            columns["call_type"] = chosen
        roles = ("unit_type", "advanced") if all_calls else ("unit_type", "advanced", "call_type")
        if "call_type" in columns and not all_calls:
            filters.require_medical(whole, columns["call_type"], sample.name)
        self.calls |= filters.propose_filters({r: whole.values(columns.get(r)) for r in roles})
        medical = filters.counted_rows(whole, self.calls, self)
        # A priority that only fires have must not become an empty class.
        if not (counts := whole.values(columns.get("priority"), medical)):
            columns.pop("priority", None)
            self.assumed.append("No priority column was found, so all calls are one class.")
            return
        if found.mpds:
            self.calls["priority_codes"] = "mpds"
        zone, rivals = self.data["timezone"], found.rivals.get("priority", [])
        self.ranking = proposals.propose_priorities(counts, "mpds" if found.mpds else "plain", zone)
        self.calls["priorities"] = self.ranking.priorities
        proposals.compare_priorities(whole, [columns["priority"], *rivals], medical, zone, self)

    def may_be_reversed(self, summary: Mapping[str, Any]) -> bool:
        waits = [wait for wait in summary["median_response_min"].values() if wait]
        return self.ranking.reversible and waits != sorted(waits)

    def reverse_if_contradicted(self, history: History) -> bool:
        """Only a large difference overrules the usual order. A small one gets a warning."""
        timed = history.calls.select("priority", "response_min").filter(pl.col("response_min") > 0)
        timed = timed.gather_every(1 + timed.height // 200_000)
        classes = timed.group_by("priority").agg(pl.len(), pl.col("response_min").median())
        waits = classes.filter(pl.col("len") >= 0.02 * timed.height).sort("priority")[
            "response_min"
        ]
        if len(waits) < 2 or urgency_trend(*timed.get_columns()) >= -3:
            return False
        slow, fast, ranks = waits[0], waits[-1], history.calls["priority"]
        usual, turned = (int((ranks == rank).sum()) for rank in (1, ranks.max()))
        large = bool(slow >= max(_REVERSAL_FACTOR * fast, fast + _REVERSAL_MIN))
        verdict = (
            f"so it was reversed. Priority 1 has {turned:,} calls, and would have had {usual:,}"
            if large
            else f"but by too little to reverse it. Priority 1 has {usual:,} calls, and reversed "
            f"it would have {turned:,}"
        )
        self.warnings.append(
            f"The log's response times ({slow:.1f} against {fast:.1f} min) contradict the usual "
            f"order of priorities ({self.ranking.scheme}), {verdict}. Confirm [calls.priorities]."
        )
        if large:
            self.ranking = reversed_ranking(self.ranking)
            self.calls["priorities"] = self.ranking.priorities
        return large

    def note_ranking(self) -> None:
        if self.ranking.scheme:
            self.assumed.append(f"Priorities are ranked by {self.ranking.scheme}. Confirm them.")
        elif values := list(self.ranking.priorities):
            self.warnings.append(
                f"The order of the priorities {listed_values(values)} is unknown, so all are one "
                "class. Rank them under [calls.priorities]."
            )

    def set_targets(self, *, given: bool) -> None:
        within = self.data["targets"][1]["within_min"]
        classes = max(self.calls.get("priorities", {}).values(), default=1)
        limits = [round(within * factor, 2) for factor in _TARGET_FACTORS[:classes]]
        targets = [{"within_min": limit, "share": 0.9} for limit in limits]
        self.data["targets"] = dict(enumerate(targets, 1))
        listed = [f"priority {n} within {limit:g} min" for n, limit in enumerate(limits, 1)]
        if defaults := listed[given:]:
            self.assumed.append(f"Default targets, for 90% of calls: {', '.join(defaults)}.")

    def _stations(self, folder: Path, *, guess_zone: bool) -> pl.DataFrame | None:
        settings = self.settings()
        if not settings.stations:
            return None
        file, zone = folder / settings.stations.path, None if guess_zone else settings.timezone
        stations = read_places(file, settings.stations, settings.fleet.capacity, zone)
        found = ", ".join(f"{role} = {name}" for role, name in stations.columns.items())
        self.assumed.append(f"Columns of the stations file: {found}.")
        if settings.fleet.units > (room := stations.frame["capacity"].sum()):
            self.warnings.append(
                f"The stations hold {room} units, fewer than the fleet of {settings.fleet.units}. "
                "Before planning, raise fleet.capacity or the stations' capacities."
            )
        return stations.frame

    def _times(self, whole: Survey, sample: Sample) -> None:
        columns = self.calls["columns"]
        if "date_order" not in self.calls and (
            order := times.infer_date_order(whole.dates, sample.name)
        ):
            self.calls["date_order"] = order
            first = {"d": "day", "m": "month", "y": "year"}[order[0]]
            self.assumed.append(f"Dates have the {first} first, as the whole column shows.")
        local = self.calls.get("utc_is_local")
        if not local and re.search(r"\b(utc|gmt|zulu)\b", split_header(columns["time"])):
            self.calls["timezone"] = "UTC"
            self.assumed.append(f"Times are in UTC, as the name {columns['time']} says.")
        self._duration_unit(sample.rows)
        if "time_otherwise" not in columns and (other := proposals.propose_stand_in(whole, self)):
            columns["time_otherwise"] = other
        cells = sample.rows[columns["time"]].drop_nulls().head(200)
        if not local and cells.str.contains(r"(Z|UTC|\+00:?(00)?)$|^\d{10}(\d{3})?$").any():
            self.assumed.append(
                "Times are marked as UTC, and are turned into local time. If they are really local "
                "times, set calls.utc_is_local = true."
            )
        if "status" in columns:
            self._statuses(list(whole.values(columns["status"])))

    def _statuses(self, values: list[str]) -> None:
        columns = self.calls["columns"]
        stages = self.calls["statuses"] = stages_of(values)
        marked = ", ".join(f"{value} = {stage}" for value, stage in stages.items())
        others = [value for value in values if value not in stages]
        first = " The call's time is its first row's." * (columns["time"] == columns["status_time"])
        self.add(
            f"Each row is a change of {columns['status']}, and a unit's rows are joined: "
            f"{marked or 'no value is known'}.{first}"
            + f" These mark no later stage: {listed_values(others)}." * bool(others)
            + " Confirm [calls.statuses].",
            weighty=not {"on_scene", "clear"} <= set(stages.values()),
        )

    def _duration_unit(self, rows: pl.DataFrame) -> None:
        columns = self.calls["columns"]
        for role in (role for role in vocabulary.DURATIONS if role in columns):
            name = columns[role]
            usual = times.parse_minutes(rows[name], "min").drop_nulls().sort()
            too_long = len(usual) and usual[len(usual) // 2] > (400 if role == "busy" else 90)
            seconds = re.search(vocabulary.SECONDS, split_header(name)) or (
                too_long and "min" not in split_header(name)
            )
            unit = self.calls.setdefault("duration_unit", "s" if seconds else "min")
            self.assumed.append(f"{name} is in {'seconds' if unit == 's' else 'minutes'}.")
