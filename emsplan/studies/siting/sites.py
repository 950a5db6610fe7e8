"""The sites to choose among: today's stations, those of a file, and proposed ones."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from emsplan.core.geometry import km_between, nearest, points
from emsplan.errors import InputError
from emsplan.ingest.places import propose_sites, read_stations
from emsplan.models.registry import METHODS, check_name
from emsplan.settings import Settings
from emsplan.settings.file import apply_flags
from emsplan.studies.features import Resolve

_SAME_SITE_KM = 0.1
_TOO_NEAR_KM = 0.5  # a proposed site this near to a known one adds nothing
_TOO_FAR_KM = 100


def with_flags(settings: Settings, flags: Mapping[str, Any]) -> Settings:
    """Apply a command's flags, which are named as the keys of [site], to the settings."""
    settings = apply_flags(settings, "site", flags)
    daily = [name for name, method in METHODS.items() if method.daily and name != "current"]
    check_name(settings.site.fleet_method, daily)
    return settings


def gather_sites(
    stations: pl.DataFrame, calls: pl.DataFrame, settings: Settings, resolve: Resolve
) -> pl.DataFrame:
    """List the sites in the stations' columns, with `new` and `kept`, from training `calls`."""
    wanted, capacity = settings.site, settings.fleet.capacity
    sites = stations.with_columns(new=False)
    if wanted.candidates:
        path = resolve(wanted.candidates)
        sites = _with_candidates(sites, read_stations(path, capacity), path)
    count = wanted.propose
    if count is None:
        count = 0 if wanted.candidates or stations["proposed"].all() else stations.height
    if count:
        sites = _with_proposed(sites, propose_sites(calls, count, capacity))
    new_cost = pl.when("new").then(pl.lit(wanted.cost, pl.Float64)).otherwise(0.0)
    sites = sites.with_columns(pl.col("cost").fill_null(new_cost)).sort("station")
    if wanted.budget is not None and sites["cost"].has_nulls():
        raise InputError(
            f"A budget needs a cost for each new site, and "
            f"{sites.filter(pl.col('cost').is_null())['station'][0]!r} has none. Add a cost column "
            "to the candidates file, or set site.cost."
        )
    return sites.with_columns(kept=pl.col("station").is_in(_find_kept(sites, wanted.keep)))


def _with_candidates(sites: pl.DataFrame, candidates: pl.DataFrame, path: Path) -> pl.DataFrame:
    """Add a file's sites. One with a station's id and position is that station, with a cost."""
    for name in candidates.filter(_away_km(candidates, sites) > _TOO_FAR_KM)["station"].head(1):
        raise InputError(
            f"{path}: site {name!r} lies over {_TOO_FAR_KM} km from every station. "
            "Check that its latitude and longitude are not swapped."
        )
    repeated = candidates.join(sites, on="station", how="semi").sort("station")
    known = sites.join(candidates, on="station", how="semi").sort("station")
    moved = km_between(points(repeated), points(known)) > _SAME_SITE_KM
    for name in repeated.filter(moved)["station"].head(1):
        raise InputError(
            f"{path}: site {name!r} has the id of one of today's stations, but another position. "
            "Give it an id of its own."
        )
    cost = pl.col("station").replace_strict(repeated["station"], repeated["cost"], default=None)
    sites = sites.with_columns(cost=cost.cast(pl.Float64).fill_null(pl.col("cost")))
    return _append_new(sites, candidates.join(sites, on="station", how="anti"))


def _with_proposed(sites: pl.DataFrame, proposed: pl.DataFrame) -> pl.DataFrame:
    proposed = proposed.filter(_away_km(proposed, sites) > _TOO_NEAR_KM)
    while set(proposed["station"]) & set(sites["station"]):
        proposed = proposed.with_columns(pl.col("station", "name") + "b")
    return _append_new(sites, proposed)


def _append_new(sites: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    return pl.concat(
        [sites, new.drop("units", "reserved", "als").with_columns(new=True)], how="diagonal"
    )


def _away_km(places: pl.DataFrame, sites: pl.DataFrame) -> Any:
    return km_between(points(sites)[nearest(points(sites), points(places))], points(places))


def _find_kept(sites: pl.DataFrame, keep: tuple[str, ...]) -> list[str]:
    """Find the ids to keep. Each entry is an id, a name, or `all` for today's stations."""
    ids = []
    for entry in keep:
        found = sites.filter(station=entry)
        if found.is_empty():
            found = sites.filter(pl.col("name").str.to_lowercase() == entry.lower())
        if found.is_empty() and entry.lower() == "all":
            found = sites.filter(~pl.col("new"))
        elif found.height != 1:
            shown = sites.sort("new", "station")["station"]
            raise InputError(
                f"{entry!r} does not name one station to keep. Give all, or ids from "
                f"{', '.join(shown.head(30))}{', …' if len(shown) > 30 else ''}."
            )
        ids += found["station"].to_list()
    return ids
