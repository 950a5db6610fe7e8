"""Propose the settings that read a dispatch export, and note each assumption on the way."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from emsplan.errors import InputError
from emsplan.ingest import geography
from emsplan.ingest.exports import list_exports
from emsplan.ingest.files import times
from emsplan.ingest.files.names import split_header
from emsplan.ingest.files.positions import parse_positions, require_degrees, restore_decimal_points
from emsplan.ingest.files.writing import write_atomically
from emsplan.ingest.geography import SERVICE_KM, detect_lost_decimal_point, require_in_time_zone
from emsplan.ingest.history import History
from emsplan.ingest.places import read_places
from emsplan.ingest.quality import measure_urgency_trend
from emsplan.ingest.recognise import proposals, vocabulary
from emsplan.ingest.recognise.priorities import Ranking, reverse_ranking
from emsplan.ingest.recognise.proposals import Notes, format_values
from emsplan.ingest.recognise.sampling import Sample, Survey, survey_log, take_sample
from emsplan.ingest.recognise.statuses import map_stages
from emsplan.ingest.store.refresh import load_history, refresh
from emsplan.service import SETTINGS_FILE, Service
from emsplan.settings import Settings
from emsplan.settings.file import format_settings, validate_settings
from emsplan.settings.fleet import STANDARDS, Standard
from emsplan.settings.inputs import CallColumns

_TARGET_FACTORS = (1, 2.5, 3.75, 7.5)  # times the priority 1 threshold, for priorities 1 to 4
# Priorities are reversed only if the last class is reached this much sooner than the first.
_REVERSAL_FACTOR, _REVERSAL_MIN = 1.2, 1.0

_DEFAULT_WITHIN_MIN = 8.0
_PLACEHOLDER_FLEET = 8  # units that are assumed until the log has been read


class Setup(Notes):
    """This holds the settings that `init` proposes, as plain data that each method adds to."""

    def __init__(self, folder: Path, data: dict[str, Any]) -> None:
        super().__init__()
        self.folder, self.path = folder, folder / SETTINGS_FILE
        self.data, self.calls = data, data["calls"]
        self.ranking = Ranking({}, "", 0)
        self.summary: dict[str, Any] = {}  # of the refresh that filled the store
        self.calls["columns"] = dict.fromkeys(("time", "position"), "?")
        validate_settings(data, "init")  # refuses a bad argument before any file is read

    @property
    def settings(self) -> Settings:
        return validate_settings(self.data, "init")

    @property
    def service(self) -> Service:
        return Service(self.folder, self.settings)

    def save(self) -> None:
        """Write emsplan.toml. This comes last, so that unusable settings are never left behind."""
        write_atomically(self.path, format_settings(self.settings))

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

    def locate(self, sample: Sample, time_zone: str | None, fleet: int | None) -> None:
        """Check the positions against the stations and the time zone, or guess the time zone."""
        columns, epsg = sample.recognised.columns, self.calls.get("epsg")
        lat, lon = parse_positions(sample.rows, columns, sample.crs or epsg, sample.name)
        stations = self._read_stations(time_zone, fleet)
        near = stations is not None and detect_lost_decimal_point(lat, lon, stations, sample.name)
        if near:
            self.calls["degrees_near"] = near
            lat, lon = restore_decimal_points(lat, lon, near, sample.name)
            self.warnings.append(
                "The positions have no decimal point. It was put where the calls then lie among "
                "the stations (calls.degrees_near)."
            )
        require_degrees(lat, lon, sample.name, "calls.epsg")
        calls_centre = geography.find_centre(pl.DataFrame([lat, lon]))
        centre = calls_centre if stations is None else geography.find_centre(stations)
        if not centre:
            return
        centre = centre[::-1] if geography.is_swapped_in_time_zone(centre, time_zone) else centre
        # Stations that lie far from the calls are refused as such when the store is filled.
        km = geography.km_between(calls_centre, centre) if calls_centre else 0
        apart = stations is not None and km > SERVICE_KM
        if time_zone and not apart:
            require_in_time_zone(centre, time_zone, epsg)
        elif not time_zone:
            self.data["timezone"] = geography.guess_time_zone(centre)
            self.warnings.append(
                f"The time zone {self.data['timezone']} is a guess from the positions. "
                "If it is wrong, correct timezone."
            )

    def interpret(self, paths: Sequence[Path], sample: Sample, *, all_calls: bool) -> None:
        """Set the times, filters and priorities from the values in the whole log."""
        found = sample.recognised
        columns = self.calls["columns"] = dict(found.columns)
        survey = survey_log(paths, found, self.calls.get("encoding"))
        self._interpret_times(survey, sample)
        proposals.compare_ids(survey, self)
        types = [] if all_calls else found.alternatives.get("call_type", [])
        if types and (chosen := proposals.choose_call_type(survey, types, self)):
            columns["call_type"] = chosen
        roles = ("unit_type", "advanced") if all_calls else ("unit_type", "advanced", "call_type")
        if "call_type" in columns and not all_calls:
            proposals.require_medical(survey, columns["call_type"], sample.name)
        values = {role: survey.count_values(columns.get(role)) for role in roles}
        self.calls |= proposals.propose_filters(values)
        medical = proposals.report_filters(survey, self.calls, self)
        # A priority that only fires have must not become an empty class.
        if not (counts := survey.count_values(columns.get("priority"), medical)):
            columns.pop("priority", None)
            self.assumed.append("No priority column was found, so all calls are one class.")
            return
        if found.mpds:
            self.calls["priority_codes"] = "mpds"
        codes, time_zone = self.calls.get("priority_codes", "plain"), self.data["timezone"]
        self.ranking = proposals.propose_priorities(counts, codes, time_zone)
        self.calls["priorities"] = self.ranking.priorities
        candidates = [columns["priority"], *found.alternatives.get("priority", [])]
        proposals.compare_priorities(survey, candidates, medical, time_zone, self)

    def fill_store(self) -> None:
        """Read the log into the store, and again if its times show the priorities reversed."""
        service = self.service
        self.folder.mkdir(parents=True, exist_ok=True)
        self.summary = refresh(service, accept=True).summary
        waits = [wait for wait in self.summary["median_response_min"].values() if wait]
        in_doubt = self.ranking.reversible and waits != sorted(waits)
        if in_doubt and self._reverse_if_contradicted(load_history(service)):
            self.summary = refresh(self.service, accept=True).summary
        if self.ranking.scheme:
            self.assumed.append(f"Priorities are ranked by {self.ranking.scheme}. Confirm them.")
        elif values := list(self.ranking.priorities):
            self.warnings.append(
                f"The order of the priorities {format_values(values)} is unknown, so all are one "
                "class. Rank them under [calls.priorities]."
            )
        if not self.summary["job_times"]:
            self.assumed.append(
                "The log has no job times, so the defaults under [jobs] and [travel] apply."
            )
        self.warnings += self.summary["warnings"]

    def set_default_targets(self, *, given: bool) -> None:
        """Scale the targets from priority 1's threshold, which the user may have `given`."""
        within = self.data["targets"][1]["within_min"]
        limits = [round(within * factor, 2) for factor in _TARGET_FACTORS[: self._count_classes()]]
        targets = [{"within_min": limit, "share": 0.9} for limit in limits]
        self.data["targets"] = dict(enumerate(targets, 1))
        listed = [f"priority {n} within {limit:g} min" for n, limit in enumerate(limits, 1)]
        if defaults := listed[1:] if given else listed:
            self.assumed.append(f"Default targets, for 90% of calls: {', '.join(defaults)}.")

    def apply_standard(self, standard: Standard) -> None:
        targets = [target.model_dump(exclude_unset=True) for target in standard.targets]
        self.data["targets"] = dict(enumerate(targets, 1))
        self.assumed.append(standard.note)
        if len(targets) > 1 and len(targets) != (classes := self._count_classes()):
            self.warnings.append(
                f"The standard has {len(targets)} categories, and the log's priorities make "
                f"{classes}. Check that they match under [calls.priorities]."
            )

    def _reverse_if_contradicted(self, history: History) -> bool:
        """Reverse the priorities, and return True, if response times clearly contradict them."""
        timed = history.calls.select("priority", "response_min").filter(pl.col("response_min") > 0)
        timed = timed.gather_every(1 + timed.height // 200_000)
        classes = timed.group_by("priority").agg(pl.len(), pl.col("response_min").median())
        classes = classes.filter(pl.col("len") >= 0.02 * timed.height)
        waits = classes.sort("priority")["response_min"]
        if len(waits) < 2 or measure_urgency_trend(*timed.get_columns()) >= -3:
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
            self.ranking = reverse_ranking(self.ranking)
            self.calls["priorities"] = self.ranking.priorities
        return large

    def _count_classes(self) -> int:
        """Count the priorities that have a target of their own by default."""
        return min(max(self.ranking.priorities.values(), default=1), len(_TARGET_FACTORS))

    def _read_stations(self, time_zone: str | None, fleet: int | None) -> pl.DataFrame | None:
        """Read the stations file, and warn if it has no room for the fleet that the user stated."""
        settings = self.settings
        if not settings.stations:
            return None
        file = self.folder / settings.stations.path
        stations = read_places(file, settings.stations, settings.fleet.capacity, time_zone)
        found = ", ".join(f"{role} = {name}" for role, name in stations.columns.items())
        self.assumed.append(f"Columns of the stations file: {found}.")
        if fleet and fleet > (room := stations.frame["capacity"].sum()):
            self.warnings.append(
                f"The stations hold {room} units, fewer than the fleet of {fleet}. "
                "Before planning, raise fleet.capacity or the stations' capacities."
            )
        return stations.frame

    def _interpret_times(self, survey: Survey, sample: Sample) -> None:
        columns = self.calls["columns"]
        if "date_order" not in self.calls and (
            order := times.infer_date_order(survey.dates, sample.name)
        ):
            self.calls["date_order"] = order
            first = {"d": "day", "m": "month", "y": "year"}[order[0]]
            self.assumed.append(f"Dates have the {first} first, as the whole column shows.")
        local = self.calls.get("utc_is_local")
        if not local and re.search(r"\b(utc|gmt|zulu)\b", split_header(columns["time"])):
            self.calls["timezone"] = "UTC"
            self.assumed.append(f"Times are in UTC, as the name {columns['time']} says.")
        self._infer_duration_unit(sample.rows)
        if "time_otherwise" not in columns and (
            other := proposals.propose_fallback_time(survey, self)
        ):
            columns["time_otherwise"] = other
        cells = sample.rows[columns["time"]].drop_nulls().head(200)
        if not local and cells.str.contains(r"(Z|UTC|\+00:?(00)?)$|^\d{10}(\d{3})?$").any():
            self.assumed.append(
                "Times are marked as UTC, and are turned into local time. If they are really local "
                "times, set calls.utc_is_local = true."
            )
        if "status" in columns:
            self._interpret_statuses(list(survey.count_values(columns["status"])))

    def _interpret_statuses(self, values: list[str]) -> None:
        columns = self.calls["columns"]
        stages = self.calls["statuses"] = map_stages(values)
        marked = ", ".join(f"{value} = {stage}" for value, stage in stages.items())
        others = [value for value in values if value not in stages]
        note = (
            f"Each row is a change of {columns['status']}, and a unit's rows are joined: "
            f"{marked or 'no value is known'}."
        )
        if columns["time"] == columns["status_time"]:
            note += " The call's time is its first row's."
        if others:
            note += f" These mark no later stage: {format_values(others)}."
        incomplete = not {"on_scene", "clear"} <= set(stages.values())
        self.add(f"{note} Confirm [calls.statuses].", warn=incomplete)

    def _infer_duration_unit(self, rows: pl.DataFrame) -> None:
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


def propose_settings(
    folder: str | Path,
    calls: str | Path,
    *,
    fleet: int | None,
    stations: str | Path | None = None,
    hospitals: str | Path | None = None,
    timezone: str | None = None,
    within_min: float | None = None,
    standard: str | None = None,
    bls: int | None = None,
    als: int | None = None,
    force: bool = False,
    date_order: str | None = None,
    epsg: int | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    all_calls: bool = False,
    utc_is_local: bool = False,
) -> Setup:
    """Work out the settings that read the log, and fill the store. The caller saves them.

    `columns` names any columns that are not recognised. With `all_calls`, every type of call counts
    as medical.
    """
    folder = Path(folder).expanduser().resolve()
    path = folder / SETTINGS_FILE
    if path.exists() and not force:
        raise InputError(f"{path} exists already. Edit it, or add --force to write it anew.")
    shared = _drop_none(epsg=epsg, encoding=encoding)
    places = _drop_none(stations=stations, hospitals=hospitals)
    reading = _drop_none(date_order=date_order, utc_is_local=utc_is_local or None)
    data = {
        "timezone": timezone or "UTC",
        "fleet": _complete_fleet(_PLACEHOLDER_FLEET if fleet is None else fleet, bls, als),
        "targets": {1: {"within_min": _DEFAULT_WITHIN_MIN if within_min is None else within_min}},
        "calls": {"path": make_stored_path(folder, calls), **shared, **reading},
    }
    for kind, file in places.items():
        data[kind] = {"path": make_stored_path(folder, file), **shared}
    setup = Setup(folder, data)
    others = [Path(file).expanduser() for file in places.values()]
    paths = list_exports(Path(calls).expanduser(), folder, others)
    if not paths:
        raise InputError(f"{calls} holds no export. Put a CSV, xlsx or Parquet file there.")
    sample = setup.recognise(paths, columns or {})
    time_zone = None if timezone is None else setup.data["timezone"]
    setup.locate(sample, time_zone, fleet)
    setup.interpret(paths, sample, all_calls=all_calls)
    if not standard:
        setup.set_default_targets(given=within_min is not None)
    setup.fill_store()
    if standard:
        setup.apply_standard(STANDARDS[standard])
    return setup


def _drop_none(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _complete_fleet(units: int, bls: int | None, als: int | None) -> dict[str, int]:
    """Work out the count of one vehicle type from the other's."""
    if bls is None and als is not None:
        bls = max(0, units - als)
    elif als is None and bls is not None:
        als = max(0, units - bls)
    return _drop_none(units=units, bls=bls, als=als)


def make_stored_path(folder: Path, file: str | Path) -> str:
    """Make a path relative if it lies in the folder, so that the folder can be moved whole."""
    given = Path(file).expanduser()
    path = given.parent.resolve() / given.name if given.name != ".." else given.resolve()
    if not path.exists():
        raise InputError(f"There is no {file}. Check its name.")
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
