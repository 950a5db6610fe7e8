"""Read and write roster tables: `crew,station,start,hours[,days,type,reserved,break,break_min]`."""

import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import polars as pl

from emsplan.core.requests import DAY_MIN, WEEK_MIN
from emsplan.core.roster import EVERY_DAY, Crew, Roster
from emsplan.errors import InputError
from emsplan.ingest.files.formats import read_columns
from emsplan.ingest.files.names import normalise_label
from emsplan.ingest.files.writing import encode_csv
from emsplan.wording import clock, natural_sort_key

ROSTER_COLUMNS = ("crew", "station", "start", "hours")
MAX_CREWS = 10_000
_OPTIONAL = ("days", "type", "reserved", "break", "break_min")
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_SETS = {"daily": "mon-sun", "all": "mon-sun", "weekdays?": "mon-fri", "weekends?": "sat-sun"}
_ADVANCED = {"bls": False, "basic": False, "als": True, "advanced": True}
_YES = dict.fromkeys(("yes", "y", "true", "1", "x"), True)
_RESERVED = _YES | dict.fromkeys(("no", "n", "false", "0"), False)
# A workbook gives a time of day a date in 1899, and a spreadsheet adds seconds.
_CLOCK = re.compile(
    r"(?:1899-12-3[01][ t])?(?P<hour>\d{1,2})(?:[:h]?(?P<minute>[0-5]\d)(?::00(?:\.0+)?)?)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
)


class StationLookup:
    """This finds the station that a person means, by its id or its name."""

    def __init__(self, names: Mapping[str, str]) -> None:
        self._names, self._labelled = dict(names), dict[str, set[str]]()
        for station, name in names.items():
            for text in (station, name):
                self._labelled.setdefault(normalise_label(text), set()).add(station)

    @classmethod
    def of(cls, stations: pl.DataFrame) -> "StationLookup":
        return cls(dict(stations.select("station", "name").rows()))

    def find(self, text: str) -> str:
        if text in self._names:
            return text
        found = sorted(self._labelled.get(normalise_label(text), ()))
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{text!r} fits the stations {' and '.join(found)}. Give its id.")
        ids = sorted(self._names, key=natural_sort_key)
        hint = f"Use one of {', '.join(ids[:20])}{' and so on' if ids[20:] else ''}."
        if close := get_close_matches(text, [*ids, *self._names.values()], n=1, cutoff=0.75):
            hint = f"Did you mean {close[0]!r}?"
        raise InputError(f"there is no station {text!r}. {hint}")


def read_roster(path: Path, stations: StationLookup | None = None) -> Roster:
    """Read a roster file. With no `stations`, any station is taken as it is spelled."""
    table = read_columns(path, ROSTER_COLUMNS, _OPTIONAL, numbers=["hours", "break_min"])
    return parse_roster(table.iter_rows(named=True), str(path), stations)


def parse_roster(
    rows: Iterable[Mapping[str, Any]], source: str, stations: StationLookup | None = None
) -> Roster:
    crews, places = [], dict[str, str]()
    for number, row in enumerate(rows, 1):
        place = f"line {row['line']}" if "line" in row else f"row {number}"
        try:
            if number > MAX_CREWS:
                raise InputError(f"a roster holds at most {MAX_CREWS:,} crews. Give fewer.")
            crew = parse_crew(row, stations)
            if first := places.get(normalise_label(crew.name)):
                raise InputError(
                    f"crew {crew.name!r} is listed twice, first on {first}. Give each row a name "
                    "of its own, or list its days in one row."
                )
        except InputError as error:
            raise InputError(f"{source}, {place}: {error}") from None
        crews.append(crew)
        places[normalise_label(crew.name)] = place
    if not crews:
        raise InputError(f"{source} lists no crew. Give a row each: {','.join(ROSTER_COLUMNS)}.")
    return Roster(tuple(crews))


def format_roster_rows(roster: Roster) -> list[dict[str, Any]]:
    """Turn a roster into the rows that `parse_roster` reads."""
    typed, breaks = roster.typed, any(crew.break_min for crew in roster.crews)
    return [
        {
            "crew": crew.name,
            "station": crew.station,
            "start": clock(crew.start_min),
            "hours": round(crew.length_min / 60, 3),
            "days": _format_weekdays(crew.weekdays),
            "type": ("als" if crew.als else "bls") if typed else None,
            "reserved": crew.reserved,
        }
        | (_format_break(crew) if breaks else {})
        for crew in roster.crews
    ]


def encode_roster_csv(roster: Roster) -> bytes:
    """Write the table that `read_roster` reads, safe to open in a spreadsheet."""
    return encode_csv(pl.DataFrame(format_roster_rows(roster), infer_schema_length=None))


def parse_clock_time(text: str, what: str = "start") -> int:
    """Parse 07:30, 0730 or 7:30 pm. A bare 7 is refused, as it may be a spreadsheet's 0007."""
    found = _CLOCK.fullmatch(text.strip().lower())
    if found and (found["minute"] or found["half"]):
        hour, half = int(found["hour"]), found["half"]
        minute = int(found["minute"] or 0)
        if half and 1 <= hour <= 12:
            return 60 * (hour % 12 + (12 if half == "p" else 0)) + minute
        if not half and hour < 24:
            return 60 * hour + minute
    raise InputError(f"the {what} {text!r} is not a time. Give HH:MM, from 00:00 to 23:59.")


def convert_shift_hours(hours: float, weekdays: tuple[int, ...] = EVERY_DAY) -> int:
    """Convert to minutes, and refuse a shift that runs into the same crew's next one."""
    starts = [day * DAY_MIN for day in weekdays]
    longest = min(b - a for a, b in pairwise([*starts, starts[0] + WEEK_MIN]))
    if not 1 <= 60 * hours <= longest:
        raise InputError(
            f"a shift of {hours:g} hours does not fit its days. Give more than 0 and at most "
            f"{longest // 60}."
        )
    return round(60 * hours)


def parse_crew(row: Mapping[str, Any], stations: StationLookup | None) -> Crew:
    cells = {
        name: "" if row.get(name) is None else str(row[name]) for name in ROSTER_COLUMNS + _OPTIONAL
    }
    for name in ROSTER_COLUMNS:
        if not cells[name]:
            raise InputError(f"{name} is empty. Fill it in.")
    weekdays = parse_weekdays(cells["days"])
    start_min = parse_clock_time(cells["start"])
    length_min = convert_shift_hours(float(row["hours"]), weekdays)
    return Crew(
        cells["crew"],
        stations.find(cells["station"]) if stations else cells["station"],
        start_min,
        length_min,
        weekdays,
        _parse_choice(cells, "type", _ADVANCED, "bls or als"),
        bool(_parse_choice(cells, "reserved", _RESERVED, "yes or no")),
        None,
        *_parse_break(cells, start_min, length_min),
    )


def _parse_break(cells: Mapping[str, str], start_min: int, length_min: int) -> tuple[int, int]:
    """Return the minutes from the shift's start until the break, and the break's length."""
    minutes = float(cells["break_min"] or 0)
    if not cells["break"] and not minutes:
        return 0, 0
    if not cells["break"] or not minutes >= 1:
        raise InputError("a break needs its time and its minutes. Give break and break_min.")
    after_min = (parse_clock_time(cells["break"], "break") - start_min) % DAY_MIN
    if not 0 < after_min < length_min - minutes:
        raise InputError(
            f"a break of {minutes:g} minutes at {cells['break']} does not lie inside the shift. "
            "Move it, or leave it out."
        )
    return after_min, round(minutes)


def _format_break(crew: Crew) -> dict[str, Any]:
    due = clock((crew.start_min + crew.break_after_min) % DAY_MIN)
    return {"break": due if crew.break_min else None, "break_min": crew.break_min or None}


def _parse_choice(
    cells: Mapping[str, str], name: str, words: Mapping[str, bool], wanted: str
) -> bool | None:
    if cells[name] and normalise_label(cells[name]) not in words:
        raise InputError(f"{name} is {cells[name]!r}. Give {wanted}, or leave it empty.")
    return words.get(normalise_label(cells[name]))


def parse_weekdays(text: str) -> tuple[int, ...]:
    plain = re.sub(r"\s*(?:[-–—−]|\bto\b)\s*", "-", text.lower()).replace("every day", "all")
    for word, days in _DAY_SETS.items():
        plain = re.sub(rf"\b{word}\b", days, plain)
    found = set[int]()
    for part in re.findall(r"[^\s,;/+&.]+", plain):
        ends = [
            next((day for day in EVERY_DAY if len(name) > 1 and _DAYS[day].startswith(name)), -1)
            for name in part.split("-")
        ]
        if -1 in ends or len(ends) > 2:
            raise InputError(
                f"the days {text!r} cannot be read. Write them like Mon-Fri or Sat Sun, or leave "
                "them empty for every day."
            )
        found |= {(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)}
    return tuple(sorted(found)) or EVERY_DAY


def _format_weekdays(weekdays: tuple[int, ...]) -> str | None:
    if weekdays == EVERY_DAY:
        return None
    parts = []
    for _, run in groupby(enumerate(weekdays), lambda pair: pair[1] - pair[0]):
        names = [_DAYS[day][:3].title() for _, day in run]
        parts += [f"{names[0]}-{names[-1]}"] if len(names) > 2 else names
    return " ".join(parts)
