"""Read stations, candidate sites and hospitals from a file, or propose sites from the calls."""

import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from emsplan.errors import InputError
from emsplan.ingest import geography
from emsplan.ingest.files import limits
from emsplan.ingest.files.formats import unescape_formulas
from emsplan.ingest.files.names import PLACE, PLACE_NAMES, normalise_name, normalise_nulls
from emsplan.ingest.files.numbers import parse_number_columns, parse_numbers
from emsplan.ingest.files.opening import open_sheets
from emsplan.ingest.files.positions import find_position_columns, parse_positions, require_degrees
from emsplan.ingest.files.sheet import LINE, Sheet
from emsplan.ingest.geography import LAT, LON
from emsplan.ingest.history import STATIONS
from emsplan.settings.inputs import PlacesSettings
from emsplan.wording import join_first

_NUMBER = "(id|no|nr|num|number|code|nummer|numero|ref|kennung)"
# These patterns match the title of each role's column. The surest is first.
_NAMES = {
    "station": (f"{PLACE}{_NUMBER}", "station|site|base|post|candidate", _NUMBER, PLACE),
    "name": PLACE_NAMES,
    "capacity": ("capacity|capacite|capaciteit|kapazita?e?t|capacidad|maxunits|bays|stellplatze",),
    "units": ("(current|num|numberof)?(units|ambulances|vehicles)|current|fahrzeuge|vehicules",),
    "reserved": ("reserved(units)?",),
    "als": ("(als|advanced)(units)?",),
    "cost": ("(opening|site)?costs?|kosten|cout",),
}
_LAYERS = {
    "stations": "station|wache|post|base|caserne",
    "hospitals": "hosp|hopital|klinik|kranken",
}
_COUNTS = ("capacity", "units", "reserved", "als")
_KNOWN = ("lat", "lon", "lng", "latitude", "longitude", "station", "name", "units", "capacity")

_CLOSED_WORDS = (
    r"(?i)^((permanently|temporarily|temp\.?) )?(closed|inactive|decommissioned|disused|demolished|"
    r"former|retired|abandoned|vacant|out of service|not (in use|in service|active|open)|"
    r"non.?operational|planned|proposed|future|under construction|geschlossen|stillgelegt|"
    r"inaktiv|geplant|gesloten|ferm[ée]e?|cerrad[ao])\b"
)
_IN_NAME = r"(?i)[(\[*-]\s*(closed|inactive|decommissioned|proposed|future)\s*[)\]*]?$"
_STATUS = f"status|^(state|stat|etat|statut|estado|{PLACE}?type|condition)$"
_YES, _NO = r"(?i)^(y|yes|t|true|1(\.0)?|x|ja|oui)$", r"(?i)^(n|no|f|false|0(\.0)?|nein|nee|non)$"


@dataclass(frozen=True, eq=False)
class Places:
    frame: pl.DataFrame  # STATIONS
    columns: dict[str, str]  # each role that was found, and its column in the file
    notes: tuple[str, ...]


class _Table(NamedTuple):
    sheet: Sheet
    rows: pl.DataFrame
    columns: dict[str, str]  # by role


def read_stations(path: str | Path, capacity: int = 3) -> pl.DataFrame:
    """Read every site in the file, open or not. `capacity` applies where the file gives none."""
    settings = PlacesSettings(path=str(path), keep_closed=True)
    return read_places(Path(path), settings, capacity, candidates=True).frame


def read_places(
    path: Path,
    settings: PlacesSettings,
    capacity: int = 3,
    time_zone: str | None = None,
    kind: str = "stations",
    *,
    candidates: bool = False,
) -> Places:
    max_rows = limits.STATIONS if kind == "stations" and not candidates else limits.PLACES
    notes: list[str] = []
    tables = _read_tables(path, settings, kind, max_rows)
    sheet, table, columns = _choose_table(path, tables, kind, notes)
    limits.require(str(path), table.height, max_rows, "rows")
    notes += [*sheet.notes, *sheet.encoding_notes()]
    if not settings.keep_closed:
        table = _drop_closed(sheet, table, columns, kind, notes)
    lat, lon = parse_positions(table, columns, sheet.crs or settings.epsg, sheet.name)
    require_degrees(lat, lon, sheet.name, f"{kind}.epsg")
    numbers = [role for role in (*_COUNTS, "cost") if role in columns and kind == "stations"]
    table = parse_number_columns(sheet, table, [columns[role] for role in numbers])
    labels = [
        unescape_formulas(table[columns[role]]) for role in ("station", "name") if role in columns
    ]
    ids = labels[0] if labels else pl.Series([f"S{row + 1}" for row in range(table.height)])
    names = labels[-1].fill_null(ids) if labels else ids
    frame = pl.DataFrame(
        {"line": table[LINE], "station": ids, "name": names, "lat": lat, "lon": lon}
        | {role: table[columns[role]] for role in numbers}
    )
    centre = geography.find_centre(frame)
    if centre and geography.is_swapped_in_time_zone(centre, time_zone):
        frame = geography.swap_axes(frame)
        notes.append(
            f"Latitude and longitude are swapped in the {kind} file, and were turned round."
        )
    frame, faults = geography.clean_positions(frame, max_km=1500)
    if faults["swapped"]:
        notes.append(f"{faults['swapped']} of the {kind} had latitude and longitude turned round.")
    _require_valid_rows(sheet.name, frame, numbers, unique=kind == "stations")
    return Places(_fill_defaults(frame, capacity), columns, tuple(notes))


def _read_tables(path: Path, settings: PlacesSettings, kind: str, max_rows: int) -> list[_Table]:
    """Read each of the file's tables that has positions."""
    named = settings.columns.model_dump(exclude_none=True)
    problem = f"{path} is empty. Give a row for each place, with name, lat and lon."
    found = []
    with open_sheets(path, [*_KNOWN, *named.values()], settings.encoding) as sheets:
        for sheet in sheets:
            try:
                table = sheet.read(sheet.columns, max_rows)
                found.append(_Table(sheet, table, _find_columns(sheet, table, named, kind)))
            except InputError as error:  # a workbook may have a cover sheet
                if not sheet.part:
                    raise
                problem = str(error)
    if not found:
        raise InputError(problem)
    return found


def _choose_table(path: Path, found: list[_Table], kind: str, notes: list[str]) -> _Table:
    """Choose a workbook's first table, or join the GIS layers whose names suit the kind."""
    if len(found) == 1:
        return found[0]
    used = found[:1]
    if found[0].sheet.outlines:
        others = "|".join(pattern for name, pattern in _LAYERS.items() if name != kind)
        own = [t for t in found if not re.search(others, normalise_name(t.sheet.part))]
        used = [t for t in own if re.search(_LAYERS[kind], normalise_name(t.sheet.part))] or own
    sheet, _, columns = (used or found)[0]
    if not used or any((t.sheet.crs, t.columns) != (sheet.crs, columns) for t in used):
        raise InputError(
            f"{path} has several layers that may hold the {kind}: "
            f"{', '.join(t.sheet.part for t in found[:8])}. Export the right one alone."
        )
    parts = ", ".join(f"{t.sheet.part} ({t.rows.height:,})" for t in used[:8])
    notes.append(f"{path.name} has several tables. The {kind} are from {parts}.")
    return _Table(sheet, pl.concat([t.rows for t in used], how="diagonal"), columns)


def propose_sites(calls: pl.DataFrame, count: int, capacity: int = 3) -> pl.DataFrame:
    """Propose up to `count` sites at the calls' k-means cluster centres, the busiest first."""
    from scipy.spatial import KDTree

    points = calls.select(LAT, LON).drop_nulls()
    if points.is_empty():
        raise InputError(
            "No call has a position, so no site can be proposed. Give a stations file."
        )
    points = points.gather_every(1 + points.height // 20_000)
    scale = np.array([1, np.cos(np.radians(points["lat"].to_numpy().mean()))])
    flat = points.to_numpy() * scale
    count = min(count, points.n_unique())
    # This is k-means++ seeding. Keeping each point's distance makes it linear in the count.
    rng, squared_distances, seeds = np.random.default_rng(0), np.ones(len(flat)), []
    for _ in range(count):
        seeds.append(flat[rng.choice(len(flat), p=squared_distances / squared_distances.sum())])
        new = ((flat - seeds[-1]) ** 2).sum(axis=1)
        squared_distances = new if len(seeds) == 1 else np.minimum(squared_distances, new)
    centres = np.array(seeds)
    for _ in range(20):  # SciPy's own k-means spends seconds in BLAS threads on two columns
        cluster = KDTree(centres).query(flat)[1]
        sizes = np.bincount(cluster, minlength=count)
        sums = np.column_stack([np.bincount(cluster, axis, count) for axis in flat.T])
        centres[sizes > 0] = sums[sizes > 0] / sizes[sizes > 0, None]
    busiest = np.argsort(-sizes, kind="stable")
    lat, lon = (centres[busiest] / scale).round(3).T  # to 100 m, so that no site shows an address
    ids = [f"P{number:0{max(2, len(str(count)))}}" for number in range(1, count + 1)]
    sites = {"station": ids, "name": [f"Proposed site {i}" for i in ids], "lat": lat, "lon": lon}
    return _fill_defaults(pl.DataFrame(sites), capacity).with_columns(proposed=True)


def _find_columns(
    sheet: Sheet, table: pl.DataFrame, named: dict[str, str], kind: str
) -> dict[str, str]:
    columns = {}
    for role, name in named.items():
        if not (found := sheet.find(name)):
            raise InputError(
                f"{sheet.name} has no column {name!r}. Correct {kind}.columns.{role} in "
                f"emsplan.toml; its columns are {', '.join(sheet.columns[:20])}."
            )
        columns[role] = found
    if not {"lat", "position"} & set(columns):
        position = find_position_columns(table.drop(LINE))
        if not position:
            raise InputError(
                f"{sheet.name} has no columns of positions among {', '.join(sheet.columns[:20])}. "
                "Give it columns named lat and lon."
            )
        columns |= position
    for role, patterns in _NAMES.items():
        free = [c for c in sheet.columns if c not in columns.values() and table[c].count()]
        matches = [
            c for pattern in patterns for c in free if re.fullmatch(pattern, normalise_name(c))
        ]
        if role in (*_COUNTS, "cost"):  # a column "Ambulances" may list call signs
            matches = [c for c in matches if parse_numbers(table[c]).count()]
        if matches and role not in columns and (kind == "stations" or role not in _COUNTS):
            columns[role] = sheet.find(matches[0]) or matches[0]
    if not {"station", "name"} & set(columns):
        free = [c for c in sheet.columns if c not in columns.values()]
        distinct = [c for c in free if table[c].drop_nulls().n_unique() == table.height]
        if distinct:
            columns["name"] = distinct[0]
    return columns


def _drop_closed(
    sheet: Sheet, table: pl.DataFrame, columns: dict[str, str], kind: str, notes: list[str]
) -> pl.DataFrame:
    lines = "line " + table[LINE].cast(pl.String)
    label = columns.get("name") or columns.get("station")
    names = table[label].fill_null(lines) if label else lines
    closed = _find_closed(table, names)
    if closed.all():
        raise InputError(
            f"{sheet.name} marks every place as closed or planned. Give the {kind} that are in "
            "use, or remove the column that says so."
        )
    if closed.any():
        notes.append(
            f"These {kind} are marked as closed or planned, and were left out: "
            f"{join_first(list(names.filter(closed)), 20)}. To use them, set "
            f"{kind}.keep_closed = true."
        )
    return table.filter(~closed)


def _require_valid_rows(
    name: str, frame: pl.DataFrame, numbers: list[str], *, unique: bool
) -> None:
    faults = {"has no usable position": LAT.is_null()}
    if unique:
        faults["has no id"] = pl.col("station").is_null()
        faults["has the id of an earlier row"] = ~pl.col("station").is_first_distinct()
    for role in numbers:
        value = pl.col(role)
        faults[f"has a negative {role}"] = value < 0
        if role in _COUNTS:
            invalid = (value % 1 != 0) | (value > 1e4)
            faults[f"needs a whole number up to 10,000 for {role}"] = invalid
        if role in ("reserved", "als") and "units" in numbers:
            faults[f"has more {role} units than units"] = value > pl.col("units").fill_null(0)
    if {"units", "capacity"} <= set(numbers):
        faults["has more units than its capacity"] = pl.col("units") > pl.col("capacity")
    for fault, found in faults.items():
        for line, place in frame.filter(found).select("line", "station").head(1).rows():
            raise InputError(
                f"{name}, line {line}: {place or 'the row'} {fault}. Correct or remove that row."
            )


def _fill_defaults(frame: pl.DataFrame, capacity: int) -> pl.DataFrame:
    """Add the columns of STATIONS that the file lacks, and fill in the defaults."""
    absent = [name for name in STATIONS if name not in frame.columns]
    frame = frame.with_columns(pl.lit(None, STATIONS[name]).alias(name) for name in absent)
    has_units = frame["units"].count() > 0
    frame = frame.with_columns(
        # A station that holds more units today than the default capacity can evidently do so.
        pl.col("capacity").fill_null(pl.max_horizontal("units", pl.lit(capacity))),
        pl.when(has_units).then(pl.col("units", "reserved").fill_null(0)),
        pl.when(has_units and frame["als"].count() > 0).then(pl.col("als").fill_null(0)),
        proposed=False,
    )
    return frame.select(STATIONS.names()).cast(STATIONS).sort("station")


def _find_closed(table: pl.DataFrame, names: pl.Series) -> pl.Series:
    """Mark the places that their file says are closed, or not yet open."""
    found = names.str.contains(_IN_NAME).fill_null(False)
    for column in table.select(pl.col(pl.String)):
        title, cells = normalise_name(column.name), normalise_nulls(column)
        if re.fullmatch(
            r"(is)?(active|open|operational|inservice|inuse|aktiv|actief|actif)", title
        ):
            marked = cells.str.contains(_NO) | cells.str.contains(_CLOSED_WORDS)
        elif re.fullmatch(
            r"(is|date|year)?(closed|closure|inactive|decommissioned)(date|on)?", title
        ):
            year = cells.str.extract(r"\b(19[1-9]\d|20\d\d)\b").cast(pl.Int64)
            marked = cells.str.contains(_YES) | cells.str.contains(_CLOSED_WORDS)
            marked |= (year <= date.today().year).fill_null(False)
        elif re.search(_STATUS, title):
            marked = cells.str.contains(_CLOSED_WORDS)
        else:
            continue
        found |= marked.fill_null(False)
    return found
