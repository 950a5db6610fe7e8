"""Match the log's units to stations, and list those sent besides the first to arrive."""

import re
from collections import defaultdict

import polars as pl

from emsplan.ingest.files.names import normalise_name
from emsplan.ingest.geography import LAT, LON, km_from
from emsplan.ingest.history import RESPONSES

_LONGEST_MIN = 1380


def match_stations(
    calls: pl.DataFrame, stations: pl.DataFrame, first_arrivals: pl.DataFrame | None = None
) -> pl.Series:
    """Return each row's station, from its `base` or else its `unit`, or null if neither matches.

    A unit that the rows of `first_arrivals` match to a station keeps that station.
    """
    found = pl.Series("station", dtype=pl.String).extend_constant(None, calls.height)
    for column in ("base", "unit"):
        homes = _match_names(calls, column, stations)
        if first_arrivals is not None:
            homes |= _match_names(first_arrivals, column, stations)
        if homes:
            found = found.fill_null(calls[column].replace_strict(homes, default=None))
    return found


def _match_names(calls: pl.DataFrame, column: str, stations: pl.DataFrame) -> dict[str, str]:
    units = calls.group_by(column).agg(pl.len(), LAT.median(), LON.median()).drop_nulls(column)
    ids = stations["station"].to_list()
    by_name = {normalise_name(name): id_ for id_, name in stations["station", "name"].rows()}
    by_name |= {normalise_name(station): station for station in ids}
    by_name |= {station: station for station in ids}
    numbered = defaultdict(list)
    for station in ids:
        if len(numbers := re.findall(r"\d+", station)) == 1:
            numbered[numbers[0].lstrip("0")].append(station)

    homes, by_prefix = {}, defaultdict(list)
    for unit, count, lat, lon in units.rows():
        named = by_name.get(unit) or by_name.get(normalise_name(unit))
        # A unit called 14 need not belong to station 14, but a station called 14 is that one.
        if named and (column == "base" or not unit.isdecimal()):
            homes[unit] = named
        elif parts := re.fullmatch(r"(\D*)(\d+)(?:[-/ ]\w+|[A-Za-z])?", unit):
            candidates = numbered.get(parts[2].lstrip("0"), [])
            if len(candidates) == 1:
                near = lat is not None and _is_near(stations, candidates[0], (lat, lon))
                by_prefix[normalise_name(parts[1])].append((unit, candidates[0], count, near))
    # R01 is station 1 only if the R units, taken together, work near the stations of their numbers.
    for group in by_prefix.values():
        if sum(count * near for *_, count, near in group) >= 0.7 * sum(f[2] for f in group):
            homes |= {unit: station for unit, station, *_ in group}
    return homes


def _is_near(stations: pl.DataFrame, station: str, centre: tuple[float, float]) -> bool:
    nearest = stations.sort(km_from(centre)).head(max(1, round(stations.height**0.5) - 1))
    return station in nearest["station"]


def build_responses(
    rows: pl.DataFrame, calls: pl.DataFrame, stations: pl.DataFrame
) -> pl.DataFrame:
    """`rows` comes from store_responses.sql, and `calls` has the columns of store_calls.sql."""
    if rows.is_empty():
        return RESPONSES.to_frame()
    known = calls.select("incident", "call", "received", first_row="row", first_unit="unit")
    rows = rows.join(known, on="incident", how="left", maintain_order="left").filter(
        pl.col("row").ne_missing(pl.col("first_row")),
        (pl.col("unit") != pl.col("first_unit")).fill_null(True),
    )
    station = None if stations["proposed"].any() else match_stations(rows, stations, calls)
    start = pl.coalesce("received", pl.col("time").min().over("incident"))
    rows = rows.with_columns(
        station=station, start=start if rows["call"].has_nulls() else "received"
    )
    dispatched, en_route = _compute_minutes_to("dispatched"), _compute_minutes_to("en_route")
    on_scene = _keep_plausible(
        pl.coalesce(
            _compute_minutes_to("on_scene"), _compute_minutes_to("time") + pl.col("response")
        )
    )
    on_scene = _keep_between(on_scene, dispatched, None)
    clear = _keep_plausible(pl.coalesce(_compute_minutes_to("clear"), dispatched + pl.col("busy")))
    clear = _keep_between(clear, pl.coalesce(on_scene, dispatched), None)
    rows = rows.with_columns(
        time=pl.col("start").dt.replace_time_zone("UTC"),
        dispatched_min=dispatched,
        en_route_min=_keep_between(en_route, dispatched, pl.coalesce(on_scene, clear)),
        on_scene_min=on_scene,
        clear_min=clear,
    )
    return rows.select(RESPONSES.names()).cast(RESPONSES).sort(pl.all(), nulls_last=True)


def _compute_minutes_to(stage: str) -> pl.Expr:
    return _keep_plausible((pl.col(stage) - pl.col("start")).dt.total_microseconds() / 6e7)


def _keep_plausible(minutes: pl.Expr) -> pl.Expr:
    return pl.when(minutes.is_between(0, _LONGEST_MIN, "left")).then(minutes)


def _keep_between(minutes: pl.Expr, earliest: pl.Expr, latest: pl.Expr | None) -> pl.Expr:
    wrong = minutes < earliest if latest is None else (minutes < earliest) | (minutes > latest)
    return pl.when(~wrong.fill_null(False)).then(minutes)
