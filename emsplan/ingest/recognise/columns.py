"""Work out which column has which role. A name suggests a role, and the values must confirm it.

A role is a key of [calls.columns], such as `on_scene` or `priority`.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence

import polars as pl

from emsplan.errors import InputError
from emsplan.ingest.files.names import normalise_label, normalise_nulls, split_header, split_words
from emsplan.ingest.files.positions import NOT_THE_SCENE, find_position_columns
from emsplan.ingest.files.sheet import looks_like_data
from emsplan.ingest.files.structured import GEOMETRY_X, GEOMETRY_Y
from emsplan.ingest.files.times import (
    PLACEHOLDER,
    DateOrder,
    ParsedTimes,
    count_numeric_dates,
    parse_minutes,
    parse_times,
)
from emsplan.ingest.recognise import nemsis, statuses, vocabulary
from emsplan.ingest.recognise.priorities import MPDS, rank_values

_MAX_PRIORITIES = 30
_MAX_TYPES = 2000
_SHAPEFILE_LETTERS = 10


def recognise(sample: pl.DataFrame, name: str, given: dict[str, str]) -> "ColumnRoles":
    """Recognise the columns of a text sample. `given` has those that the user has named."""
    sample = pl.DataFrame([normalise_nulls(column) for column in sample])
    found = ColumnRoles(sample, name, given)
    # The order matters, since a column that one step takes is not offered to the next.
    found.find_position()
    found.find_nemsis_elements()
    found.find_call_id()
    found.find_status()
    found.find_times()
    found.find_unit_columns()
    found.find_priority()
    found.find_call_types()
    found.find_durations()
    found.find_hospital_and_area()
    found.note_unused_times()
    found.warn_of_truncated_names()
    return found


def count_values(cells: pl.Series) -> Counter[str]:
    return Counter(dict(sorted(cells.drop_nulls().alias("value").value_counts().rows())))


def match_values(values: Iterable[str], pattern: str) -> list[str]:
    return [value for value in values if re.search(pattern, split_words(nemsis.decode(value)))]


def _match_headers(columns: Collection[str], *patterns: str) -> list[str]:
    """List the columns whose titles match, those of an earlier pattern first."""
    found = (c for pattern in patterns for c in columns if re.search(pattern, split_header(c)))
    return list(dict.fromkeys(found))


def _trim_unused_rows(cells: pl.Series) -> pl.Series:
    """Trim the empty rows at each end, since a column may be added late or dropped early."""
    rows = cells.is_not_null().arg_true()
    return cells[rows[0] : rows[-1] + 1] if len(rows) >= 20 else cells


class ColumnRoles:
    """`columns` maps each role that has been found so far to its column in the log."""

    def __init__(self, sample: pl.DataFrame, name: str, given: dict[str, str]) -> None:
        self.sample, self.name, self.columns = sample, name, dict(given)
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.alternatives: dict[str, list[str]] = {}  # runners-up, which the survey compares
        self.time_kinds = {c: kind for c in sample.columns if (kind := _classify_times(sample[c]))}
        self.timed = [c for c, kind in self.time_kinds.items() if kind in ("stamp", "clock")]

    @property
    def mpds(self) -> bool:
        """Tell whether the priority is the letter of a Medical Priority Dispatch System code."""
        return "priority" in self.columns and self._has_mpds(self.columns["priority"])

    def find_position(self) -> None:
        if {"lat", "position"} & set(self.columns):
            return
        barred = _match_headers(self.sample.columns, nemsis.NOT_THE_SCENE)
        others = self.sample.drop(barred)
        scene = others.select(_match_headers(others.columns, nemsis.SCENE))
        position = find_position_columns(scene) or find_position_columns(others, NOT_THE_SCENE)
        if not position:
            raise self._make_position_error(barred or scene.columns)
        self.columns |= position
        if elsewhere := _match_headers(position.values(), NOT_THE_SCENE):
            self.warnings.append(
                f"The only positions are in {' and '.join(elsewhere)}, which by the name may not "
                "be the scene. If so, add the scene's position to the export."
            )

    def find_nemsis_elements(self) -> None:
        """A NEMSIS element's number says what it holds, whatever words stand beside it."""
        used = [column.name for column in self.sample if column.count()]
        for role in nemsis.ROLES:
            among = [c for c in used if c in self.time_kinds] if role in vocabulary.STAGES else used
            self._assign_first(role, nemsis.find_columns(role, among))

    def find_call_id(self) -> None:
        named = self._find_by_name(vocabulary.CALL_ID, fits=self._looks_like_ids)
        if "call" not in self.columns:
            self.alternatives["call"] = _match_headers(named[1:3], vocabulary.CALL_ID[0])
        self._assign_first("call", named)

    def find_status(self) -> None:
        times = [c for c in self._list_times_of_day() if self.time_kinds[c] != "digits"]
        call = self.columns.get("call")
        if "status" in self.columns:
            if not call or not times:
                raise self._make_missing_error(
                    "incident ids or of status times", "call=A status_time=B"
                )
            self._assign_first(
                "status_time", [statuses.find_most_varied_time(self.sample, call, times)]
            )
        elif (
            call
            and len(times) <= 3
            and not self._find_by_name(vocabulary.STAGES["on_scene"], times)
        ):
            for column in self._find_by_name(vocabulary.STATUS):
                if time := statuses.find_status_time(self.sample, call, column, times):
                    self.columns |= {"status": column, "status_time": time}
                    break
        if changed := self.columns.get("status_time"):
            own = self._find_by_name(vocabulary.STAGES["time"][:2], times)
            self._assign_first("time", [*own, changed])

    def find_times(self) -> None:
        dates = [column for column in self._list_job_times() if self.time_kinds[column] == "date"]
        moments = [] if "status" in self.columns else self._list_times_of_day()
        own_time = "time" in self.columns and not nemsis.parse_element(self.columns["time"])
        for stage, patterns in vocabulary.STAGES.items():
            named = self._find_by_name(patterns, moments)
            if stage == "time":
                free = [column for column in moments if column not in self.columns.values()]
                named = list(filter(self._is_earliest, dict.fromkeys(named + free)))
            if stage in ("en_route", "on_scene"):  # "response time" may be a duration like 00:07:30
                named = [column for column in named if not self._is_duration(column)]
            self._assign_first(stage, named)
        if "time" not in self.columns:
            self._use_first_stage_as_time(dates)
        if not own_time and "time_otherwise" not in self.columns:
            self._find_fallback_times(moments)
        if self.time_kinds.get(self.columns["time"], "digits") != "stamp":
            later = "|".join(p[0] for stage, p in vocabulary.STAGES.items() if stage != "time")
            own = [column for column in dates if not re.search(later, split_header(column))]
            self._assign_first(
                "date", [*self._find_by_name(vocabulary.STAGES["time"], own), *own, *dates]
            )
            if "date" not in self.columns and self.columns["time"] in self.time_kinds:
                raise self._make_missing_error(f"dates to go with {self.columns['time']}", "date=A")

    def note_unused_times(self) -> None:
        if unused := [column for column in self.timed if column not in self.columns.values()]:
            self.notes.append(
                f"These times are not used: {', '.join(unused[:8])}. If one is a stage of the job, "
                "name it under [calls.columns]."
            )

    def find_hospital_and_area(self) -> None:
        def holds_names(cells: pl.Series) -> bool:
            flags = cells.str.contains(r"(?i)^(y|n|yes|no|true|false|0|1)$")
            return cells.count() > 0 and not flags.all()

        self._assign_first("hospital", self._find_by_name(vocabulary.HOSPITAL, fits=holds_names))
        areas = self._find_by_name(vocabulary.AREA, fits=lambda cells: 2 <= cells.n_unique() <= 200)
        if areas and "area" not in self.columns:
            self.notes.append(
                f"{' or '.join(areas[:3])} may hold the district. For results by district, set "
                f'area = "{areas[0]}" under [calls.columns].'
            )

    def find_call_types(self) -> None:
        """List the candidates only. A sample of a log that is sorted by type may show no fires."""
        if "call_type" in self.columns:
            return
        taken = [column for role, column in self.columns.items() if role != "priority"]
        free = [c for c in self.sample.columns if c not in taken and c not in self.time_kinds]
        named = _match_headers(free, *vocabulary.CALL_TYPE)
        few = [c for c in named if 0 < self.sample[c].drop_nulls().n_unique() <= _MAX_TYPES]
        few = few or [c for c in free if _mixes_call_types(self.sample[c])]
        self.alternatives["call_type"] = [c for c in few if not nemsis.parse_element(c)][:4]

    def warn_of_truncated_names(self) -> None:
        fields = [c for c in self.sample.columns if c not in (GEOMETRY_X, GEOMETRY_Y)]
        if GEOMETRY_X not in self.sample or any(len(c) > _SHAPEFILE_LETTERS for c in fields):
            return
        known = {
            *self.columns.values(),
            *(c for names in self.alternatives.values() for c in names),
        }
        if cut := [c for c in fields if len(c) == _SHAPEFILE_LETTERS and c not in known]:
            self.warnings.append(
                f"A shapefile cuts names to {_SHAPEFILE_LETTERS} letters, and these are not used: "
                f"{', '.join(cut[:12])}. If one is the call's id, type, priority or unit, name it "
                "with --column, or export a GeoPackage."
            )

    def find_unit_columns(self) -> None:
        def has(pattern: str) -> Callable[[pl.Series], bool]:
            return lambda cells: bool(match_values(cells.drop_nulls().unique().head(2000), pattern))

        self._assign_first("unit", self._find_by_name(vocabulary.UNIT))
        self._assign_first("station", self._find_by_name(vocabulary.STATION))
        self._assign_first("unit_type", self._find_by_name(vocabulary.UNIT_TYPE))
        self._assign_first(
            "advanced", self._find_by_name(vocabulary.ADVANCED, fits=has(vocabulary.IS_ADVANCED))
        )
        unit_type = self.columns.get("unit_type")
        if unit_type and has(r"\bals\b|critical care")(self.sample[unit_type]):
            self.columns.setdefault("advanced", unit_type)

    def find_priority(self) -> None:
        if "priority" in self.columns:
            return
        named = self._find_by_name(vocabulary.PRIORITY)
        surest = self._find_by_name(vocabulary.PRIORITY[:1])
        explained = {column: self._measure_scheme_fit(column) for column in named}
        ranked = sorted(
            (column for column in named if explained[column] >= 0.6),
            key=lambda column: (
                column not in surest,
                -round(explained[column], 2),
                not re.search(vocabulary.PRIORITY_AT_DISPATCH, split_header(column)),
            ),
        )
        taken = [column for role, column in self.columns.items() if role != "call_type"]
        coded = [c for c in self.sample.columns if c not in taken and self._has_mpds(c)]
        few = [c for c in surest if self.sample[c].n_unique() <= _MAX_PRIORITIES]
        self._assign_first("priority", [*ranked, *coded, *few])
        chosen = self.columns.get("priority")
        others = [column for column in named if column != chosen and column in surest + ranked]
        others = [column for column in others if self.sample[column].n_unique() <= _MAX_TYPES]
        self.alternatives["priority"] = others[:3]

    def find_durations(self) -> None:
        """Find columns of durations, where the log lacks the time stamps that would give them."""
        ends = {"response": "on_scene", "travel": "on_scene", "busy": "clear"}
        for role, pattern in vocabulary.DURATIONS.items():
            if ends[role] not in self.columns:
                free = [c for c in self.sample.columns if self._is_duration(c)]
                self._assign_first(role, self._find_by_name([pattern], free))

    def _find_by_name(
        self,
        patterns: Sequence[str],
        among: Sequence[str] | None = None,
        fits: Callable[[pl.Series], bool] = lambda cells: cells.count() > 0,
    ) -> list[str]:
        """List the unassigned columns that match, in the order of `patterns`.

        `among` limits the search. By default it is the columns that hold no times.
        """
        if among is None:
            among = [column for column in self.sample.columns if column not in self.timed]
        free = [column for column in among if column not in self.columns.values()]
        return [column for column in _match_headers(free, *patterns) if fits(self.sample[column])]

    def _list_job_times(self) -> list[str]:
        about_jobs = [c for c in self.time_kinds if not _match_headers([c], vocabulary.BOOKKEEPING)]
        return [column for column in about_jobs if not nemsis.parse_element(column)]

    def _list_times_of_day(self) -> list[str]:
        """List the columns that hold a time of day."""
        times = self._list_job_times()
        dated = any(self.time_kinds[column] == "date" for column in times)
        # Bare digits are a time of day only beside a date, and under a name that says so.
        clocklike = _match_headers(times, r"time|zeit|tijd|heure|hora") if dated else []
        digits = [column for column in clocklike if self.time_kinds[column] == "digits"]
        return [column for column in times if column in self.timed or column in digits]

    def _looks_like_ids(self, cells: pl.Series) -> bool:
        cells = _trim_unused_rows(cells)
        present = cells.drop_nulls()
        return len(present) > len(cells) / 2 and present.n_unique() >= len(present) / 40

    def _find_fallback_times(self, moments: list[str]) -> None:
        """List the columns that could replace the call time on rows that lack it."""
        later = [
            *nemsis.find_columns("time", self.time_kinds),
            *self._find_by_name(vocabulary.STAGES["time"][:3], moments),
        ]
        time = self.columns["time"]
        self.alternatives["time_otherwise"] = [
            column
            for column in (*later, self.columns.get("dispatched"))
            if column
            and column != time
            and self.time_kinds.get(column) == self.time_kinds.get(time)
        ][:3]

    def _make_position_error(self, elements: list[str]) -> InputError:
        if elements:
            return InputError(
                f"{self.name} gives no position of the scene, which is eScene.11. eResponse.17 is "
                "where the vehicle was, and cannot stand for it. Export eScene.11 too."
            )
        error = self._make_missing_error(
            "positions (latitude and longitude, or a point)", "lat=A lon=B"
        )
        if addresses := _match_headers(
            self.sample.columns, r"address|adres|street|post ?code|\bzip"
        ):
            return InputError(f"{error} {addresses[0]} is not enough: geocode it first.")
        return error

    def _assign_first(self, role: str, candidates: Sequence[str]) -> None:
        if candidates:
            self.columns.setdefault(role, candidates[0])

    def _use_first_stage_as_time(self, dates: list[str]) -> None:
        first = next((s for s in ("dispatched", "en_route") if s in self.columns), None)
        if first is None:
            with_dates = f" ({', '.join(dates)} has no time of day)" if dates else ""
            raise self._make_missing_error(f"the time of the call{with_dates}", "time=A")
        self.columns["time"] = self.columns[first]
        if first == "en_route":  # it may well be the call's own time, so it gives no travel time
            del self.columns[first]
        self.notes.append(
            f"No column is plainly the time of the call, so {self.columns['time']} stands for "
            "it. Response times are counted from then."
        )

    def _is_earliest(self, column: str) -> bool:
        """Tell whether the column precedes the job's other stages, as the call time must."""
        stages = [self.columns[s] for s in reversed(vocabulary.STAGES) if s in self.columns]
        if not stages or {self.time_kinds[column], self.time_kinds.get(stages[0])} != {"stamp"}:
            return True
        both = self.sample.select(own=column, other=stages[0]).drop_nulls().head(300)
        own, other = (_parse_roughly(cells).either for cells in both)
        lead_s = (other - own).dt.total_seconds().drop_nulls()
        return int((lead_s < -60).sum()) <= len(lead_s) / 2

    def _is_duration(self, column: str) -> bool:
        cells = self.sample[column].drop_nulls().head(500)
        minutes = parse_minutes(cells, "min").drop_nulls()
        if self.time_kinds.get(column) in ("stamp", "date") or len(minutes) <= len(cells) / 2:
            return False
        if self.time_kinds.get(column) == "clock":  # 07:30 with no seconds is judged by its name
            return bool((minutes < 180).all()) and bool(cells.str.contains(r":.*:").any())
        return self.time_kinds.get(column) != "digits" or "date" not in self.time_kinds.values()

    def _has_mpds(self, column: str) -> bool:
        """Tell whether the column holds MPDS codes. With a fitting name, a tenth of it will do."""
        cells = self.sample[column].drop_nulls()
        letters = cells.str.extract(MPDS).drop_nulls()
        named = _match_headers([column], vocabulary.MPDS_NAME, *vocabulary.PRIORITY)
        least = max(5, 0.1 * len(cells)) if named else 0.6 * len(cells)
        return len(letters) > min(least, 0.6 * len(cells)) and letters.n_unique() > 1

    def _measure_scheme_fit(self, column: str) -> float:
        """Return the share of rows whose value fits a known priority scheme."""
        cells = _trim_unused_rows(self.sample[column])
        if self._has_mpds(column):
            return cells.str.extract(MPDS).count() / len(cells)
        counts = count_values(cells)
        if len({normalise_label(value) for value in counts}) > _MAX_PRIORITIES:
            return 0
        return rank_values(counts).share * cells.count() / len(cells)

    def _make_missing_error(self, what: str, example: str) -> InputError:
        if looks_like_data(self.sample.columns):
            return InputError(
                f"{self.name} has no header row: it starts with "
                f"{', '.join(self.sample.columns[:5])}. Add a first row that names the columns."
            )
        flags = " ".join(f"--column {part}" for part in example.split())
        return InputError(
            f"{self.name} has no column of {what} that init can recognise. Its columns are "
            f"{', '.join(self.sample.columns[:40])}. Add it to the export, or name it: {flags}."
        )


def _mixes_call_types(cells: pl.Series) -> bool:
    """Tell whether the values are plainly medical and other call types, whatever the title."""
    if cells.n_unique() > _MAX_PRIORITIES:
        return False
    counts = count_values(cells)
    medical = set(match_values(counts, vocabulary.MEDICAL))
    others = set(match_values(counts, vocabulary.NOT_MEDICAL)) - medical
    return bool(medical and others) and sum(counts[v] for v in medical | others) > 0.8 * len(cells)


def _classify_times(cells: pl.Series) -> str | None:
    """Return "stamp", "date", "clock", "digits" (935 may mean 09:35), or None for no times."""
    present = cells.drop_nulls()
    real = present.filter(~present.str.contains(PLACEHOLDER))
    present = real if len(real) >= 20 else present
    present = present.gather_every(1 + len(present) // 200)
    if not present.str.contains(r"\d\D*\d").any():
        return None
    if present.str.contains(r"^-?[\d.,]+$").all():
        # Ids and coordinates can pass for serial dates, so a bare number needs a telling name.
        stages = "|".join(p for stage in vocabulary.STAGES.values() for p in stage)
        name = split_header(cells.name)
        telling = re.search(rf"{stages}|date|time|datum|zeit|tijd|\bday", name)
        if not telling or re.search("|".join((*vocabulary.CALL_ID, vocabulary.SECONDS)), name):
            return None
    for digits in (False, True):
        times = _parse_roughly(present, digits_are_clock=digits)
        moments = times.either.drop_nulls()
        if len(moments) > times.written.sum() / 2:
            if digits and (
                len(moments) < 0.9 * int(times.written.sum())
                or _match_headers([cells.name], vocabulary.LENGTH)
            ):
                return None
            if times.clock_only:
                return "digits" if digits else "clock"
            return "date" if (moments == moments.dt.truncate("1d")).all() else "stamp"
    return None


def _parse_roughly(present: pl.Series, *, digits_are_clock: bool = False) -> ParsedTimes:
    """Parse well enough to classify a column, before the date order and time zone are known."""
    present = present.str.replace(r"(\d|[AP]M) [A-Z]{3,4}$", "$1")  # drop a time zone's name
    dates = count_numeric_dates(present)
    month_first = (dates["second"] > 12).sum() > (dates["first"] > 12).sum()
    order: DateOrder = "mdy" if month_first else "dmy"
    return parse_times(present, order, "UTC", digits_are_clock=digits_are_clock)
