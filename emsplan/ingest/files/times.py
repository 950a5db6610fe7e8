"""Parse dates and times as exports write them.

Each spelling found in a column becomes a format for Polars, which then reads the column at once.
"""

import re
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import polars as pl

from emsplan.core import time_zones
from emsplan.errors import InputError
from emsplan.ingest.files.names import normalise_nulls
from emsplan.ingest.files.numbers import parse_numbers

DateOrder = Literal["dmy", "mdy", "ymd"]
DATETIME = pl.Datetime("us")

_NUMERIC_DATE = r"^(?:\p{L}{2,10}\.?,? )?(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d{2})(?:\D|$)"
_CLOCK = (
    r"\d{1,2}(?P<mark>[:.])\d\d(?P<seconds>(?P=mark)\d\d(?P<fraction>\.\d+)?)?"
    r"(?P<half> ?[AP]M)?(?P<offset> ?(?:Z|[+-]\d\d(?::?\d\d)?))?"
)
_STAMP = re.compile(rf"(?P<date>.+?)(?:(?P<gap>[T :]|, ){_CLOCK})?", re.I)
_CLOCK_ALONE = r"(?i)^(?:18\d\d-\d\d-\d\d |1900-01-01 )?\d{1,2}[:h]\d\d(?:[:.,]\d+)*\D{0,6}$"
PLACEHOLDER = (
    r"^(?:0[0./: -]*$|000[01]-|1899-|190[01]-|1970-01-01|9999-|\d\d?\D\d\d?\D(?:1899|1900)|"
    r"770100[135]$)"  # NEMSIS for "not recorded"
)
# These match month names in English, German, French, Dutch, Spanish, Italian and Portuguese.
_MONTHS = {
    "JAN": "JAN|JÄN|ENE|GEN",
    "FEB": "FEB|F[EÉ]V",
    "MAR": "M[AÄ]R|MRZ|MRT|MAA",
    "APR": "APR|AVR|ABR",
    "MAY": "MA[YIG]|MEI",
    "JUN": "JUN|JUIN|GIU",
    "JUL": "JUL|JUIL|LUG",
    "AUG": "AUG|AO[UÛ]|AGO",
    "SEP": "SE[PT]",
    "OCT": "O[CKTU]T",
    "NOV": "NOV",
    "DEC": "D[EÉI][CZ]",
}
_EXCEL_DAY_ZERO = datetime(1899, 12, 30)
_OTHER_OFFSET = r":\d\d[\d.,]* ?([AP]M ?)?((UTC|GMT) ?)?[+-][0:]*[1-9]|[A-Z][SD]T$| [CEW]ET$"
_MAX_SPELLINGS = 40


@dataclass(frozen=True)
class ParsedTimes:
    """Each cell of a parsed column is in `local` or in `utc`, or in neither if it is unreadable."""

    local: pl.Series  # the times written with no UTC offset
    utc: pl.Series  # the times written with an offset, as naive UTC
    written: pl.Series  # the cell is not empty or a placeholder
    clock_only: bool = False  # the column has no dates, so `local` lies on 2000-01-01

    @property
    def either(self) -> pl.Series:
        return self.local.fill_null(self.utc)


def count_numeric_dates(cells: pl.Series) -> pl.DataFrame:
    """Split dates like 01/02/2024 into three numbers, and count the rows of each date."""
    starts = cells.str.replace(r"[ T]\d\d?:.*", "").alias("start").value_counts()
    parts = starts["start"].str.extract_groups(_NUMERIC_DATE).struct.unnest().cast(pl.Int64)
    parts.columns = ["first", "second", "third"]
    return parts.with_columns(rows=starts["count"]).drop_nulls()


def infer_date_order(dates: pl.DataFrame, where: str) -> DateOrder | None:
    """Infer the order from a column's `count_numeric_dates`, or None if it has no such dates."""
    dates = dates.filter(pl.col("third") > 0, ~pl.col("third").is_in([1899, 1900]))
    if dates.is_empty():
        return None
    first, second, third = pl.col("first"), pl.col("second"), pl.col("third")
    day_first = dates.filter(first.is_between(13, 31), second <= 12)["rows"].sum()
    month_first = dates.filter(second.is_between(13, 31), first <= 12)["rows"].sum()
    # A few mistyped dates do not outvote a column; they are rejected as unreadable.
    if month_first > 100 * day_first:
        return "mdy"
    if day_first > 100 * month_first:
        short_years, years, days = dates.select(
            third.max() <= 31, third.n_unique().alias("a"), first.n_unique()
        ).row(0)
        if not short_years or days > max(2, years):
            return "dmy"
        if years > max(2, days):  # in 24-01-15 the year is the part that hardly varies
            return "ymd"
    example = "{}/{}/{}".format(*dates.sort(pl.all()).row(0)[:3])
    cause = (
        "mixes day-first and month-first dates. Export it with one order, or choose which to keep"
        if day_first and month_first
        else f"has dates like {example}, and none shows which number is the day. Say which"
    )
    raise InputError(
        f"{where} {cause}: give init --date-order dmy or mdy (or ymd), "
        "or set calls.date_order in emsplan.toml."
    )


def require_unswapped_dates(cells: pl.Series, where: str) -> None:
    """A spreadsheet set to the other order turns 10/05 into a wrong date, but not 13/05."""
    days = cells.str.extract(r"^\d{4}-\d\d-(\d\d)").drop_nulls()
    if len(days) < 5 or len(days) == cells.count() or (days > "12").any():
        return
    dates = count_numeric_dates(cells)
    past_twelve = (dates["first"] > 12) | (dates["second"] > 12)
    if dates["rows"].sum() >= 5 and past_twelve.all():
        raise InputError(
            f"{where} has real dates up to the 12th and text after it, so a spreadsheet has "
            "swapped day and month in the first kind. Use the export as the dispatch system "
            "wrote it."
        )


def parse_times(
    cells: pl.Series, order: DateOrder | None, time_zone: str, *, digits_are_clock: bool = False
) -> ParsedTimes:
    """Parse a column. `digits_are_clock` reads 935 as 09:35, which suits one beside a date."""
    cells = normalise_nulls(cells)
    sample = _sample_evenly(cells)
    clocks = _extract_clock_times(cells, sample, digits_are_clock)
    text = cells if clocks is None else "2000-01-01 " + clocks
    nothing = pl.Series(cells.name, dtype=DATETIME).extend_constant(None, len(cells))
    local, utc = _parse_by_examples(text, _sample_evenly(text), order, nothing, nothing)
    written = cells.is_not_null()
    left = (written & local.is_null() & utc.is_null()).arg_true()
    if len(left):
        rest = _normalise_spellings(text.gather(left), time_zone)
        spellings = (
            rest.to_frame("text")
            .group_by(pl.col("text").str.replace_all(r"\d", "9").alias("shape"))
            .agg(pl.col("text").first(), pl.len())
            .sort("len", "shape", descending=True)["text"]
        )
        serial = _parse_serial_numbers(rest)
        more_local, more_utc = _parse_by_examples(rest, spellings, order, *serial)
        local, utc = local.clone().scatter(left, more_local), utc.clone().scatter(left, more_utc)
        blank = cells.gather(left).str.contains(PLACEHOLDER) | ~rest.str.contains(r"\d")
        written = written.scatter(left, ~blank | more_local.is_not_null() | more_utc.is_not_null())
    return ParsedTimes(local, utc, written, clocks is not None)


def treat_utc_as_local(times: ParsedTimes, cells: pl.Series) -> ParsedTimes:
    """Take the times that are marked as UTC for local times. Other offsets are kept."""
    other = cells.str.contains(_OTHER_OFFSET).fill_null(False)
    local = times.local.fill_null(times.utc.set(other, None))
    return ParsedTimes(local, times.utc.set(~other, None), times.written, times.clock_only)


def parse_minutes(cells: pl.Series, unit: str) -> pl.Series:
    """Parse durations to minutes, from numbers in `unit` ("s" or "min"), `00:07:30` or `450 s`."""
    parts = cells.str.extract_groups(r"^(?:1899-12-3\d )?(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?$")
    a, b, c = parts.struct.unnest().cast(pl.Float64).get_columns()
    clock = (a * 60 + b + c / 60).fill_null(a + b / 60)
    seconds = cells.str.extract(r"^(-?\d+) s$").cast(pl.Float64)
    if unit == "s":  # whole seconds come with a mark between thousands
        cells = cells.str.replace(r"^([1-9]\d?),(\d{3})$", "$1$2")
    numbers = parse_numbers(cells) / (60 if unit == "s" else 1)
    return numbers.fill_null(clock).fill_null(seconds / 60)


def _sample_evenly(cells: pl.Series) -> pl.Series:
    present = cells.drop_nulls()
    return present.gather_every(max(1, len(present) // 50))


def _extract_clock_times(
    cells: pl.Series, sample: pl.Series, digits_are_clock: bool
) -> pl.Series | None:
    """Return the cells as clock times if most are a time of day with no date, or else None."""
    real = [cell for cell in sample if not re.match(r"(?:1899|1900).* 00:00(?::00)?[.0]*$", cell)]

    def mostly(pattern: str) -> bool:
        return sum(bool(re.match(pattern, cell)) for cell in real) > len(real) / 2

    if mostly(_CLOCK_ALONE):
        return cells.str.replace(r"^(?:18\d\d-\d\d-\d\d|1900-01-01) ", "")
    if mostly(r"^0[.,]\d{3,}$"):  # a spreadsheet's fraction of a day
        seconds = (parse_numbers(cells) * 86_400).round().cast(pl.Int64, strict=False)
        moments = (seconds.clip(upper_bound=86_399) * 10**6).cast(DATETIME).dt.to_string("%T")
        return moments.set(~seconds.is_between(0, 86_400).fill_null(False), "?")
    if digits_are_clock and mostly(r"^\d{1,2}\.\d\d(?:\.\d\d)?$"):
        return cells
    if digits_are_clock and mostly(r"^\d{1,6}$"):
        if sample.str.contains(r"^\d{6}$").any():
            return cells.str.zfill(6).str.replace(r"^(\d\d)(\d\d)", "$1:$2:")
        if mostly(r"^\d{1,4}$"):
            return cells.str.zfill(4).str.replace(r"^(\d\d)", "$1:")
    return None


def _parse_by_examples(
    text: pl.Series, examples: pl.Series, order: DateOrder | None, local: pl.Series, utc: pl.Series
) -> tuple[pl.Series, pl.Series]:
    """Fill the nulls of `local` and `utc` by parsing `text` in each format that `examples` show."""
    shapes = {re.sub(r"\d", "9", example) for example in examples.drop_nulls().head(500)}
    formats = dict.fromkeys(_infer_format(shape, order) for shape in sorted(shapes))
    for form in list(filter(None, formats))[:_MAX_SPELLINGS]:
        read = _parse_with_format(text, form)
        local, utc = (local, utc.fill_null(read)) if "%#z" in form else (local.fill_null(read), utc)
    return local, utc


def _parse_with_format(text: pl.Series, form: str) -> pl.Series:
    """Parse with one format. A placeholder such as 1900-01-01 becomes null."""
    read = pl.first().str.to_datetime(form, strict=False, time_unit="us", cache=False)
    moments = text.to_frame().select(read.cast(pl.Int64).cast(DATETIME))
    plausible = pl.first().is_between(datetime(1971, 1, 1), datetime(2100, 1, 1))
    return moments.select(pl.when(plausible).then(pl.first())).to_series()


def _infer_format(example: str, order: DateOrder | None) -> str | None:
    stamp = _STAMP.fullmatch(example) if len(example) < 60 else None
    date = stamp and _infer_date_format(stamp["date"], order)
    if not stamp or not date or not stamp["gap"]:
        return date
    mark, half, offset = stamp["mark"], stamp["half"] or "", stamp["offset"] or ""
    clock = f"{'%I' if half else '%H'}{mark}%M" + (f"{mark}%S" if stamp["seconds"] else "")
    clock += "%.f" if stamp["fraction"] else ""  # five times slower, so only where needed
    endings = re.sub(r"\S+", "%p", half) + re.sub(r"\S+", "%#z", offset)
    return f"{date}{stamp['gap']}{clock}{endings}"


def _infer_date_format(date: str, order: DateOrder | None) -> str | None:
    if found := re.fullmatch(r"\d{4}([-/.])\d\d?\1\d\d?", date):
        return found[1].join(("%Y", "%m", "%d"))
    if found := re.fullmatch(r"\d\d?([-/.] ?)\d\d?\1(\d{4}|\d\d)", date):
        year = "%Y" if len(found[2]) == 4 else "%y"
        return order and found[1].join(year if part == "y" else f"%{part}" for part in order)
    if found := re.fullmatch(r"\d\d?([-/. ]*)[A-Za-z]{3}([-/., ]*)(\d{4}|\d\d)", date):
        return f"%d{found[1]}%b{found[2]}{'%Y' if len(found[3]) == 4 else '%y'}"
    if found := re.fullmatch(r"[A-Za-z]{3}([- ])\d\d?(,? |-)\d{4}", date):
        return f"%b{found[1]}%d{found[2]}%Y"
    if found := re.fullmatch(r"\d{4}([- /])[A-Za-z]{3}\1\d\d?", date):
        return found[1].join(("%Y", "%b", "%d"))
    return None


def _normalise_spellings(text: pl.Series, time_zone: str) -> pl.Series:
    """Rewrite rare spellings of dates and times as common ones."""
    rewrites = {
        r"\s+": " ",
        r"^'|\[.*\]$| UHR$": "",
        r"^\p{L}{2,10}\.?,? (\d\d?[-/.]\d|\d{4}-|\d\d?\.? \p{L}|\p{L}{3})": "$1",  # the weekday
        r"([AP])\.? ?M\.?( |$)": "${1}M$2",
        r" (?:À|AT|UM|OM|-) | DE ": " ",
        r" (\d\d?) ?[HU] ?(\d\d)": " $1:$2",
        r"(:\d\d:\d\d)[,:](\d+)": "$1.$2",
        r" ?(?:UTC|GMT) ?([+-])": " $1",
        r" ?(?:UTC|GMT)$": "Z",
        r"(\d)(?:ST|ND|RD|TH|ER) ": "$1 ",
        r"^((?:19|20)\d\d)(\d\d)(\d\d)[T ]?(\d\d):?(\d\d):?(\d\d)(Z?)$": "$1-$2-$3 $4:$5:$6$7",
        r"^((?:19|20)\d\d)(\d\d)(\d\d)[T ]?(\d\d):?(\d\d)$": "$1-$2-$3 $4:$5",
        r"^((?:19|20)\d\d)(\d\d)(\d\d)$": "$1-$2-$3",
    }
    for month in (1, 7):  # EST and EDT mean what they do in the service's time zone
        moment = datetime(2024, month, 15, tzinfo=time_zones.load_time_zone(time_zone))
        if (name := moment.tzname() or "").isalpha():
            rewrites[f" {name}$"] = moment.strftime(" %z")
    if text.str.contains(r"\p{L}{3}").any():
        for name, starts in _MONTHS.items():
            rewrites[rf"(^|[^\p{{L}}])(?:{starts})\p{{L}}*\.?"] = "${1}" + name
    text = text.str.to_uppercase()
    for pattern, replacement in rewrites.items():
        text = text.str.replace_all(pattern, replacement)
    return text


def _parse_serial_numbers(text: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Parse Excel's serial days as local times, and Unix seconds or milliseconds as UTC."""
    number = pl.col("number")
    day_zero = (_EXCEL_DAY_ZERO - datetime(1970, 1, 1)).total_seconds()
    local = pl.when(number.is_between(29_000, 73_000)).then((number * 86_400).round() + day_zero)
    unix = pl.when(number > 6e11).then(number / 1000).otherwise(number)
    utc = pl.when(unix.is_between(6e8, 4e9)).then(unix)
    seconds = parse_numbers(text).to_frame("number").select(local=local, utc=utc)
    moments = seconds.select((pl.all() * 1e6).round().cast(pl.Int64).cast(DATETIME))
    return moments["local"], moments["utc"]
