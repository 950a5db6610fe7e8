"""Build the table of units that were sent besides the first ambulance to arrive."""

import polars as pl

from emsplan.ingest.history import RESPONSES
from emsplan.ingest.store.units import match_stations

_LONGEST_MIN = 1380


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
