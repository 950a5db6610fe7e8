"""Turn merged incidents into a history: check positions and durations, and match stations."""

import hashlib
import math
from collections import Counter
from dataclasses import dataclass
from datetime import date

import polars as pl

from emsplan.core.time_zones import to_local
from emsplan.errors import InputError
from emsplan.ingest import geography
from emsplan.ingest.files import limits
from emsplan.ingest.geography import SERVICE_KM, require_near
from emsplan.ingest.history import CALLS, HOSPITALS, LABELS, History, find_whole_days
from emsplan.ingest.places import propose_sites, read_places
from emsplan.ingest.store.units import build_responses, match_stations
from emsplan.service import Service
from emsplan.settings import Settings
from emsplan.wording import count

# An interval below zero, or this long or longer, is a recording error.
_LONGEST_MIN = {
    "handling_min": 1380,
    "turnout_min": 360,
    "travel_min": 360,
    "response_min": 1380,
    "scene_min": 720,
    "transport_min": 360,
    "handover_min": 1380,
    "service_min": 1380,
    "busy_min": 1380,
}
_PROPOSAL_DAYS = 90  # so that proposed stations stay put as the log grows

_SHORTEST_RUN = 6
_SURE_RUN = 30  # longer runs are left out of a group's own share of cancellations
_SIGNIFICANCE = 0.001  # the chance that real cancellations make such a run anywhere in the log
_MOSTLY = 0.9
_ENOUGH_CALLS = 20
_SHORTEST_JOB_MIN = 15


@dataclass(frozen=True)
class CleanedHistory:
    history: History
    positions: dict[str, int]  # calls with each fault
    impossible: dict[str, int]  # intervals of each kind that were blanked


def clean(
    incidents: pl.DataFrame, further: pl.DataFrame, service: Service, written: Counter[str]
) -> CleanedHistory:
    """Build the history. `written` counts the cells with a value, for each role of a column."""
    settings, notes = service.settings, list[str]()
    stations = _read_places(service, "stations", notes)
    hospitals = _read_places(service, "hospitals", notes)
    calls = _unswap_axes(incidents, stations, settings.timezone, notes)
    calls, positions = geography.clean_positions(calls, settings.calls.max_km)
    if not calls["lat"].count():
        raise InputError(
            "No call has a usable position. Check lat, lon or position under [calls.columns] "
            "in emsplan.toml, and calls.max_km."
        )
    wrong = {name: ~pl.col(name).is_between(0, end, "left") for name, end in _LONGEST_MIN.items()}
    impossible = calls.select(fault.sum() for fault in wrong.values()).row(0, named=True)
    calls = _add_derived_columns(calls, service, written, notes).with_columns(
        pl.when(~fault).then(name).alias(name) for name, fault in wrong.items()
    )
    days = find_whole_days(calls)
    if stations is None:
        stations = _propose_stations(calls, days, settings)
        calls = calls.with_columns(station=None)
        notes.append(
            f"There is no stations file: the {stations.height} stations are proposed from the "
            "earliest calls, and are not real sites."
        )
    else:
        calls = calls.with_columns(match_stations(calls, stations))
    for kind, places in (("stations", stations), ("hospitals", hospitals)):
        if places is not None and (file := getattr(settings, kind)):
            require_near(calls, places, kind, settings.calls.epsg, file.epsg)
    responses = build_responses(further, calls, stations)
    named = settings.calls.columns.area or settings.calls.columns.hospital
    labels = calls.select(LABELS.names()).cast(LABELS) if named else LABELS.to_frame()
    calls = calls.select(CALLS.names()).cast(CALLS)
    hospitals = HOSPITALS.to_frame() if hospitals is None else hospitals.select(HOSPITALS.names())
    digest = _hash_frames(calls, stations, hospitals, *([labels] if named else []))
    history = History(calls, stations, hospitals, days, digest, tuple(notes), responses, labels)
    return CleanedHistory(history, positions, {name: n for name, n in impossible.items() if n})


def _propose_stations(
    calls: pl.DataFrame, days: tuple[date, ...], settings: Settings
) -> pl.DataFrame:
    count = max(fleet.units for fleet in settings.fleets)
    if count > limits.STATIONS:
        raise InputError(
            f"A site for each of {count:,} units is more than the limit of "
            f"{limits.STATIONS:,} stations. Give a stations file, or check fleet.units."
        )
    early = located = calls.select("day", "lat", "lon").drop_nulls()
    if days:
        early = located.filter(pl.col("day") <= days[min(_PROPOSAL_DAYS, (len(days) + 1) // 2) - 1])
    return propose_sites(early if early.height else located, count, settings.fleet.capacity)


def _read_places(service: Service, kind: str, notes: list[str]) -> pl.DataFrame | None:
    settings, file = service.settings, getattr(service.settings, kind)
    if file is None:
        return None
    path = service.resolve(file.path)
    places = read_places(path, file, settings.fleet.capacity, settings.timezone, kind)
    notes += places.notes
    return places.frame


def _unswap_axes(
    calls: pl.DataFrame, stations: pl.DataFrame | None, time_zone: str, notes: list[str]
) -> pl.DataFrame:
    centre = geography.find_centre(calls)
    if centre is None:
        return calls
    if stations is None:
        swapped = geography.is_swapped_in_time_zone(centre, time_zone)
    else:
        swapped = geography.is_swapped(centre, geography.find_centre(stations), SERVICE_KM)
    if swapped:
        notes.append("Latitude and longitude are swapped in the log, and were turned round.")
    return geography.swap_axes(calls) if swapped else calls


def _add_derived_columns(
    calls: pl.DataFrame, service: Service, written: Counter[str], notes: list[str]
) -> pl.DataFrame:
    """Add each call's local time, and whether it was cancelled or transported."""
    time = pl.col("received").dt.replace_time_zone("UTC")
    local = to_local(calls["received"], service.settings.timezone)
    calls = calls.with_columns(time=time, local=local, day=local.dt.date())
    arrived = pl.col("response_min").is_not_null() | pl.col("travel_min").is_not_null()
    recorded = bool(written["on_scene"] or written["response"])
    missing = calls.select(~arrived & ~pl.col("left_scene_seen") & recorded).to_series()
    unrecorded = find_unrecorded_arrivals(calls, missing)
    if unrecorded.any():
        notes.append(_describe_unrecorded(calls, unrecorded, missing))
    # Some systems stamp leaving the scene on every job, and the hospital only on a transport.
    left, hospital = calls.select(pl.col("left_scene_seen", "hospital_seen").sum()).row(0)
    transported = pl.col(
        "hospital_seen" if hospital and left > 1.1 * hospital else "left_scene_seen"
    )
    return calls.with_columns(
        clock_min=(pl.col("local") - pl.col("local").dt.truncate("1d")).dt.total_microseconds()
        / 6e7,
        priority=pl.col("priority").fill_null(
            max(service.settings.calls.priorities.values(), default=1)
        ),
        cancelled=missing & ~unrecorded,
        transported=pl.when(~unrecorded).then(transported) if left else None,
        scene_min=pl.when(transported).then("scene_min"),
    )


def _hash_frames(*frames: pl.DataFrame) -> str:
    """Hash the values alone, so that the digest is the same on every machine and version."""
    digest = hashlib.sha256()
    for column in (column for frame in frames for column in frame):
        digest.update(f"{column.name} {len(column)}".encode())
        digest.update(column.is_null().to_numpy().tobytes())
        present = column.drop_nulls()
        if column.dtype == pl.String:
            digest.update(present.str.join("\0").item().encode())
        else:
            digest.update(present.to_physical().to_numpy().tobytes())
    return digest.hexdigest()


def find_unrecorded_arrivals(calls: pl.DataFrame, missing: pl.Series) -> pl.Series:
    """Mark the `missing` calls of any station, unit or period that records no arrivals.

    That shows as an improbably long run of calls with no arrival, or as a station, unit or day with
    hardly any arrivals. `calls` must be in time order.
    """
    found = pl.repeat(False, len(missing), eager=True).alias(missing.name)
    if not missing.any():
        return found
    table = calls.select("base", "unit", "day", log=pl.lit(0)).with_columns(missing=missing)
    groups = [name for name in ("log", "base", "unit") if table[name].count()]
    absent = pl.col("missing")
    for name in (*groups[1:], "day"):
        rarely_arrives = (absent.mean() >= _MOSTLY) & (pl.len() >= _ENOUGH_CALLS)
        unrecorded = table.group_by(name).agg(rarely_arrives).filter(absent)[name].drop_nulls()
        found |= table[name].is_in(unrecorded.implode()).fill_null(False) & missing
    rest = missing.filter(~found)
    usual = min(max(int(rest.sum()) / max(len(rest), 1), 0.02), _MOSTLY)
    for name in groups:
        found.scatter(_find_long_runs(table, name, usual), True)
    # Some logs give cancelled calls to a dummy unit, whose jobs end too soon to have been real.
    brief = (pl.col("busy_min").median().over("base", "unit") < _SHORTEST_JOB_MIN).fill_null(False)
    rows = calls.select("base", "unit", "busy_min").with_row_index().filter(found)
    return found.scatter(rows.filter(brief)["index"], False)


def _find_long_runs(table: pl.DataFrame, group: str, usual: float) -> pl.Series:
    """Return the rows of runs too long for the `usual` or the group's cancellation rate."""
    absent, length = pl.col("missing"), pl.col("length")
    runs = (
        table.select(group, absent, before=(~absent).cum_sum().over(group))
        .with_row_index()
        .with_columns(arrivals=pl.col("before").max().over(group))
        .filter(absent, pl.col(group).is_not_null())
        .with_columns(length=pl.len().over(group, "before").cast(pl.Int64))
    )
    short = length < _SURE_RUN
    others = short.sum().over(group) - length * short
    own = (others / (others + pl.col("arrivals"))).fill_nan(0)
    rate = pl.when(short).then(own.clip(usual, _MOSTLY)).otherwise(own.clip(0.02, _MOSTLY))
    too_long = math.log(_SIGNIFICANCE / table.height) / rate.log()
    return runs.filter(length >= _SHORTEST_RUN, length >= too_long)["index"]


def _describe_unrecorded(calls: pl.DataFrame, unrecorded: pl.Series, missing: pl.Series) -> str:
    affected = calls.filter(unrecorded)
    who = affected["base"].fill_null(affected["unit"]).drop_nulls().alias("who").value_counts()
    names = who.sort("count", "who", descending=[True, False])["who"]
    of = f"of {', '.join(names)} " if 0 < len(names) <= 5 else ""
    first, last = affected["day"][0], affected["day"][-1]
    cancelled = int((missing & ~unrecorded).sum())
    return (
        f"{count(affected.height, 'call')} {of}from {first} to {last} have no arrival, too many "
        "together to be cancellations. Their times are taken as unknown, which leaves "
        f"{cancelled:,} cancelled calls and not {int(missing.sum()):,}."
    )
