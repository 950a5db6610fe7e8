"""Parse one export into typed rows. Nothing here depends on any other export."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from emsplan.errors import InputError
from emsplan.ingest.files.delimited import CUT_OFF
from emsplan.ingest.files.formats import unescape_formulas
from emsplan.ingest.files.names import normalise_label, normalise_name, normalise_nulls
from emsplan.ingest.files.opening import open_sheets
from emsplan.ingest.files.positions import parse_positions, require_degrees, restore_decimal_points
from emsplan.ingest.files.sheet import FAULT, LINE, Sheet
from emsplan.ingest.files.times import (
    PLACEHOLDER,
    DateOrder,
    ParsedTimes,
    count_numeric_dates,
    infer_date_order,
    parse_minutes,
    parse_times,
    require_unswapped_dates,
    treat_utc_as_local,
)
from emsplan.ingest.recognise.nemsis import NOT_VALUES
from emsplan.ingest.recognise.priorities import extract_priority_labels
from emsplan.ingest.store.timeline import STAGES, convert_to_utc
from emsplan.settings.inputs import CallsSettings

NO_TIME = "no readable call time"
NOT_MEDICAL = "not a medical call"
_DURATIONS = ("response", "travel", "busy")


class ColumnsError(InputError):
    """A file lacks columns that the settings name."""


class NoLogError(ColumnsError):
    """No table of a file has the column of the call time."""


@dataclass
class Findings:
    """This records what was noticed while one file was read. The fields' names are stored."""

    rows: int = 0
    faulty: int = 0  # rows that cannot be split or have no call time
    written: Counter[str] = field(default_factory=Counter)  # cells with a value, by role
    unreadable: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)  # the first unreadable cell of a column
    unknown_priorities: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    cut_off: bool = False  # the file ends in the middle of a row
    marked: int = 0  # call times that are marked as UTC or carry an offset


def read_rows(
    path: Path, settings: CallsSettings, time_zone: str, findings: Findings
) -> Iterator[pl.DataFrame]:
    """Yield blocks in the form of the store's table `rows`, without its column `file`."""
    named = settings.columns.model_dump(exclude_none=True)
    lacking: list[tuple[Sheet, list[str]]] = []
    tables = 0
    with open_sheets(path, list(named.values()), settings.encoding) as sheets:
        for sheet in sheets:
            columns = {role: found for role, name in named.items() if (found := sheet.find(name))}
            if missing := [name for role, name in named.items() if role not in columns]:
                if "time" in columns:  # so it is a changed export, and not a cover sheet
                    raise ColumnsError(_describe_missing_columns(sheet, missing))
                lacking.append((sheet, missing))
                continue
            reader = _RowParser(sheet, settings, settings.timezone or time_zone, findings)
            for block in sheet.read_blocks(list(columns.values())):
                cells = pl.DataFrame({role: block[column] for role, column in columns.items()})
                rows = reader.parse(cells, block[FAULT])
                yield rows.with_columns(sheet=tables, part=pl.lit(sheet.part), line=block[LINE])
            tables += 1
            findings.notes += [*sheet.notes, *sheet.encoding_notes()]
    if lacking and not tables:
        raise NoLogError(_describe_missing_columns(*lacking[0]))
    findings.notes += [f"{sheet.name} is not a call log, and was left out." for sheet, _ in lacking]


def _describe_missing_columns(sheet: Sheet, missing: list[str]) -> str:
    return (
        f"{sheet.name} has no column {', '.join(map(repr, missing))}: the columns changed, or "
        f"it is not a call log. It has {', '.join(sheet.columns[:15])}. Export it as before, "
        "move it away, or correct [calls.columns] in emsplan.toml."
    )


def _map_values(cells: pl.Series, meaning: Callable[[str], object], kind: pl.DataType) -> pl.Series:
    """Apply a Python function once for each distinct value, which is fast for categories."""
    values = cells.drop_nulls().unique()
    meanings = pl.Series([meaning(value) for value in values], dtype=kind)
    return cells.replace_strict(values, meanings, default=None, return_dtype=kind)


def _is_among(cells: pl.Series, values: Sequence[str]) -> pl.Series:
    wanted = {normalise_label(value) for value in values}
    return _map_values(cells, lambda value: normalise_label(value) in wanted, pl.Boolean())


def _clean_ids(cells: pl.Series) -> pl.Series:
    """Give null for a placeholder, and for a number that a spreadsheet rounded to 2.00984E+11."""
    lost = cells.str.contains(rf"^(0+|-1|\d[.,]?\d*E\+\d+|{NOT_VALUES})$").fill_null(False)
    return cells.str.strip_suffix(".0").set(lost, None)


def _clean_labels(cells: pl.Series) -> pl.Series:
    if not cells.count():
        return cells
    not_recorded = cells.str.contains(f"^({NOT_VALUES})$").fill_null(False)
    return unescape_formulas(cells).set(not_recorded, None)


class _RowParser:
    def __init__(
        self, sheet: Sheet, settings: CallsSettings, time_zone: str, found: Findings
    ) -> None:
        self.sheet, self.settings, self.time_zone, self.found = sheet, settings, time_zone, found
        self.order: DateOrder | None = settings.date_order

    def parse(self, cells: pl.DataFrame, fault: pl.Series) -> pl.DataFrame:
        settings = self.settings
        cells = self._fill_stage_columns(cells)
        nothing = pl.Series(dtype=pl.String).extend_constant(None, cells.height)

        def text(role: str) -> pl.Series:
            return normalise_nulls(cells[role]) if role in cells.columns else nothing

        def is_listed(role: str, values: Sequence[str], *, otherwise: bool) -> pl.Expr:
            found = _is_among(text(role), values).fill_null(False) if values else otherwise
            return pl.lit(found)

        medical = is_listed("call_type", settings.medical_types, otherwise=True)
        medical &= ~is_listed("call_type", settings.skip_types, otherwise=False)
        untimed = pl.when(pl.col("time").is_null()).then(pl.lit(NO_TIME))
        reason = pl.when(medical).then(untimed).otherwise(pl.lit(NOT_MEDICAL))
        rows = self._parse_stages(cells).with_columns(
            *self._parse_positions(cells),
            *(self._parse_duration(text(role), role) for role in _DURATIONS),
            call=_clean_ids(text("call")),
            unit=text("unit").fill_null(text("station")),
            base=unescape_formulas(text("station")),
            area=_clean_labels(text("area")),
            hospital=_clean_labels(text("hospital")),
            ambulance=is_listed("unit_type", settings.ambulance_types, otherwise=True),
            advanced=_is_among(text("advanced"), settings.advanced_values).fill_null(False)
            if settings.advanced_values
            else pl.lit(None, pl.Boolean),
            reason=pl.coalesce(pl.lit(fault), reason),
        )
        self.found.rows += rows.height
        self.found.cut_off |= CUT_OFF in fault
        self.found.faulty += rows.select((pl.col("reason") != NOT_MEDICAL).sum()).item()
        # A status row may lack its incident's type and priority, and takes them from another.
        by_status = bool(settings.columns.status)
        counted = rows["reason"].is_null()
        if by_status:
            counted &= text("priority").is_not_null()
        shown = pl.when(pl.col("reason") == NO_TIME).then(text("time").str.head(80))
        return rows.with_columns(
            priority=self._rank_priorities(text("priority"), counted),
            value=shown.when((pl.col("reason") == NOT_MEDICAL) | by_status).then(text("call_type")),
        )

    def _fill_stage_columns(self, cells: pl.DataFrame) -> pl.DataFrame:
        """Move each status's time, and any fallback call time, into the column of its stage."""
        if "time_otherwise" in cells.columns:
            time = cells["time"].str
            lacking = (time.contains(PLACEHOLDER) | ~time.contains(r"\d")).fill_null(True)
            lacking &= "date" not in cells.columns  # beside a date, 00:00 is midnight
            lacking |= cells["time"].is_null()
            filled = cells["time_otherwise"].zip_with(lacking, cells["time"])
            cells = cells.with_columns(time=filled)
        if "status" not in cells.columns:
            return cells
        stages = {normalise_label(value): stage for value, stage in self.settings.statuses.items()}
        stage = _map_values(
            cells["status"], lambda value: stages.get(normalise_label(value)), pl.String()
        )
        return cells.with_columns(
            pl.when(stage == name).then("status_time").alias(name) for name in set(stages.values())
        )

    def _parse_stages(self, cells: pl.DataFrame) -> pl.DataFrame:
        dated = "date" in cells.columns
        received = cells["date" if dated else "time"]
        if self.order is None and received.str.contains(r"^\D{0,12}\d\d?[-/.] ?\d").any():
            self.order = infer_date_order(count_numeric_dates(received), self.sheet.name)
        if self.order:
            require_unswapped_dates(received, self.sheet.name)
        date = self._parse_times(cells["date"], digits=False) if dated else None
        stages = {
            role: self._parse_times(cells[role], digits=dated)
            for role in STAGES
            if role in cells.columns
        }
        if (date or stages["time"]).either.count() < 0.95 * received.count():
            self._require_order(received)
        for role, times in stages.items():
            self._count_cells(role, cells[role], times.written, times.either)
        self.found.marked += stages["time"].utc.count()
        return convert_to_utc(stages, date, self.time_zone)

    def _parse_times(self, cells: pl.Series, *, digits: bool) -> ParsedTimes:
        times = parse_times(cells, self.order, self.time_zone, digits_are_clock=digits)
        return treat_utc_as_local(times, cells) if self.settings.utc_is_local else times

    def _require_order(self, received: pl.Series) -> None:
        """Refuse a wrong date order, in which dates up to the 12th would look right."""
        dates = count_numeric_dates(received)
        for order, day, month in (("dmy", "first", "second"), ("mdy", "second", "first")):
            certain = dates.filter(pl.col(day).is_between(13, 31), pl.col(month) <= 12)
            rows = int(certain["rows"].sum())
            if self.order not in (order, "ymd") and rows > max(2, 0.05 * received.count()):
                raise InputError(
                    f"{self.sheet.name} has {rows:,} dates that can only be read as {order}, and "
                    f"the date order is {self.order}. Correct calls.date_order (for init, "
                    "--date-order), or export the file in the order of the others."
                )

    def _parse_positions(self, cells: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
        role = "position" if "position" in cells.columns else "lat"
        columns, crs = {name: name for name in cells.columns}, self.sheet.crs or self.settings.epsg
        lat, lon = parse_positions(cells, columns, crs, self.sheet.name)
        if near := self.settings.degrees_near:
            lat, lon = restore_decimal_points(lat, lon, near, self.sheet.name)
        if cells.height > 5:  # fewer may all be mistyped
            require_degrees(lat, lon, self.sheet.name, "calls.epsg")
        self._count_cells(role, cells[role], normalise_nulls(cells[role]).is_not_null(), lat + lon)
        return lat, lon

    def _parse_duration(self, cells: pl.Series, role: str) -> pl.Series:
        if not cells.count():
            return cells.cast(pl.Float64).alias(role)
        minutes = parse_minutes(cells, self.settings.duration_unit)
        self._count_cells(role, cells, cells.is_not_null(), minutes)
        return minutes.alias(role)

    def _rank_priorities(self, cells: pl.Series, counted: pl.Series) -> pl.Series | pl.Expr:
        """Rank each cell, or give null for a value that the settings do not map."""
        if not self.settings.columns.priority:
            return pl.lit(1, pl.Int64)
        exact = {normalise_label(value): rank for value, rank in self.settings.priorities.items()}
        loose = {
            normalise_name(value): rank for value, rank in exact.items() if normalise_name(value)
        }
        values = extract_priority_labels(cells, self.settings.priority_codes)
        ranks = _map_values(
            values,
            lambda v: exact.get(normalise_label(v)) or loose.get(normalise_name(v)),
            pl.Int64(),
        )
        unknown = cells.filter(counted & ranks.is_null()).fill_null("(empty)").str.head(30)
        self.found.unknown_priorities.update(dict(unknown.alias("value").value_counts().rows()))
        return ranks

    def _count_cells(
        self, role: str, cells: pl.Series, written: pl.Series, read: pl.Series
    ) -> None:
        unreadable = cells.filter(written & read.is_null())
        self.found.written[role] += int(written.sum())
        if len(unreadable):
            self.found.unreadable[role] += len(unreadable)
            self.found.examples.setdefault(role, unreadable[0][:40])
