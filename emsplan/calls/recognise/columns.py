"""Which column is which: a name suggests a kind, and the values must bear it out."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import polars as pl

from emsplan.calls.recognise import nemsis, statuses, vocabulary
from emsplan.calls.recognise.priorities import MPDS, rank_values
from emsplan.errors import InputError
from emsplan.files.header import looks_like_data
from emsplan.files.names import label, normalise_nulls, split_header, split_words
from emsplan.files.positions import NOT_THE_SCENE, find_position_columns
from emsplan.files.structured import GEOMETRY_X, GEOMETRY_Y
from emsplan.files.times import (
    PLACEHOLDER,
    DateOrder,
    ParsedTimes,
    count_numeric_dates,
    parse_minutes,
    parse_times,
)

_MOST_PRIORITIES = 30
_MOST_TYPES = 2000
_SHAPEFILE_LETTERS = 10


@dataclass(frozen=True)
class Recognised:
    columns: dict[str, str]  # by the keys of [calls.columns]
    mpds: bool
    notes: list[str]
    warnings: list[str]
    rivals: dict[str, list[str]]  # other columns that could be of a kind; the whole log decides


def recognise(sample: pl.DataFrame, name: str, given: dict[str, str]) -> Recognised:
    """From some rows of a log, as text. `given` has the columns that the user has named."""
    sample = pl.DataFrame([normalise_nulls(column) for column in sample])
    found = _Recogniser(sample, name, given)
    found.position()
    found.elements()
    found.call_id()
    found.status()
    found.times()
    found.labels()
    mpds = found.priority()
    found.call_types()
    found.durations()
    found.places()
    found.unused_times()
    found.cut_names()
    return Recognised(found.columns, mpds, found.notes, found.warnings, found.rivals)


def value_counts(cells: pl.Series) -> dict[str, int]:
    return dict(cells.drop_nulls().alias("value").value_counts().sort("value").rows())


def matching(values: Iterable[str], pattern: str) -> list[str]:
    return [value for value in values if re.search(pattern, split_words(nemsis.meaning(value)))]


def _headers(columns: Iterable[str], pattern: str) -> list[str]:
    return [column for column in columns if re.search(pattern, split_header(column))]


def _in_use(cells: pl.Series) -> pl.Series:
    """A column may have been added to the export late, or given up early."""
    rows = cells.is_not_null().arg_true()
    return cells[rows[0] : rows[-1] + 1] if len(rows) >= 20 else cells


class _Recogniser:
    def __init__(self, sample: pl.DataFrame, name: str, given: dict[str, str]) -> None:
        self.sample, self.name, self.columns = sample, name, dict(given)
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.rivals: dict[str, list[str]] = {}
        self.kinds = {c: kind for c in sample.columns if (kind := _time_kind(sample[c]))}

    def position(self) -> None:
        if {"lat", "position"} & set(self.columns):
            return
        barred = _headers(self.sample.columns, nemsis.NOT_THE_SCENE)
        others = self.sample.drop(barred)
        scene = others.select(_headers(others.columns, nemsis.SCENE))
        position = find_position_columns(scene) or find_position_columns(others, NOT_THE_SCENE)
        if not position:
            raise self._no_position(barred or scene.columns)
        self.columns |= position
        if elsewhere := _headers(position.values(), NOT_THE_SCENE):
            self.warnings.append(
                f"The only positions are in {' and '.join(elsewhere)}, which by the name may not "
                "be the scene. If so, add the scene's position to the export."
            )

    def elements(self) -> None:
        """A NEMSIS element's number says what it holds, whatever words stand beside it."""
        used = [column.name for column in self.sample if column.count()]
        for role in nemsis.ROLES:
            among = [c for c in used if c in self.kinds] if role in vocabulary.STAGES else used
            self._take(role, nemsis.columns_of(role, among))

    def call_id(self) -> None:
        named = self._named(vocabulary.CALL_ID, fits=self._identifies)
        if "call" not in self.columns:
            self.rivals["call"] = [c for c in named[1:3] if _headers([c], vocabulary.CALL_ID[0])]
        self._take("call", named)

    def status(self) -> None:
        times = [c for c in self._moments() if self.kinds[c] != "digits"]
        call = self.columns.get("call")
        if "status" in self.columns:
            if not call or not times:
                raise self._lacking("incident ids or of status times", "call=A status_time=B")
            self._take("status_time", [statuses.changing_time(self.sample, call, times)])
        elif call and len(times) <= 3 and not self._named(vocabulary.STAGES["on_scene"], times):
            for column in self._named([r"status|event|action|activity|stage|type|code|descr", ""]):
                if time := statuses.status_time(self.sample, call, column, times):
                    self.columns |= {"status": column, "status_time": time}
                    break
        if changed := self.columns.get("status_time"):
            own = self._named(vocabulary.STAGES["time"][:2], times)
            self._take("time", [*own, changed])

    def times(self) -> None:
        dates = [column for column in self._timed() if self.kinds[column] == "date"]
        moments = [] if "status" in self.columns else self._moments()
        own_time = "time" in self.columns and not nemsis.element(self.columns["time"])
        for stage, patterns in vocabulary.STAGES.items():
            named = self._named(patterns, moments)
            if stage == "time":
                free = [column for column in moments if column not in self.columns.values()]
                named = [column for column in dict.fromkeys(named + free) if self._is_first(column)]
            if stage in ("en_route", "on_scene"):  # "response time" may be a duration like 00:07:30
                named = [column for column in named if not self._is_duration(column)]
            self._take(stage, named)
        if "time" not in self.columns:
            self._earliest_stage_as_time(dates)
        if not own_time and "time_otherwise" not in self.columns:
            self._stand_ins(moments)
        if self.kinds.get(self.columns["time"], "digits") != "stamp":
            later = "|".join(p[0] for stage, p in vocabulary.STAGES.items() if stage != "time")
            own = [column for column in dates if not re.search(later, split_header(column))]
            self._take("date", [*self._named(vocabulary.STAGES["time"], own), *own, *dates])
            if "date" not in self.columns and self.columns["time"] in self.kinds:
                raise self._lacking(f"dates to go with {self.columns['time']}", "date=A")

    def unused_times(self) -> None:
        timed = [column for column, kind in self.kinds.items() if kind in ("stamp", "clock")]
        if unused := [column for column in timed if column not in self.columns.values()]:
            self.notes.append(
                f"These times are not used: {', '.join(unused[:8])}. If one is a stage of the job, "
                "name it under [calls.columns]."
            )

    def places(self) -> None:
        def names(cells: pl.Series) -> bool:
            flags = cells.str.contains(r"(?i)^(y|n|yes|no|true|false|0|1)$")
            return cells.count() > 0 and not flags.all()

        self._take("hospital", self._named(vocabulary.HOSPITAL, fits=names))
        areas = self._named(vocabulary.AREA, fits=lambda cells: 2 <= cells.n_unique() <= 200)
        if areas and "area" not in self.columns:
            self.notes.append(
                f"{' or '.join(areas[:3])} may hold the district. For results by district, set "
                f'area = "{areas[0]}" under [calls.columns].'
            )

    def call_types(self) -> None:
        """A log sorted by type shows no fire in its first rows, so whole columns get a look."""
        if "call_type" in self.columns:
            return
        taken = [column for role, column in self.columns.items() if role != "priority"]
        free = [c for c in self.sample.columns if c not in taken and c not in self.kinds]
        named = dict.fromkeys(
            c for pattern in vocabulary.CALL_TYPE for c in _headers(free, pattern)
        )
        few = [c for c in named if 0 < self.sample[c].drop_nulls().n_unique() <= _MOST_TYPES]
        few = few or [c for c in free if _mixes_call_types(self.sample[c])]
        self.rivals["call_type"] = [c for c in few if not nemsis.element(c)][:4]

    def cut_names(self) -> None:
        fields = [c for c in self.sample.columns if c not in (GEOMETRY_X, GEOMETRY_Y)]
        if GEOMETRY_X not in self.sample or any(len(c) > _SHAPEFILE_LETTERS for c in fields):
            return
        known = {*self.columns.values(), *(c for names in self.rivals.values() for c in names)}
        if cut := [c for c in fields if len(c) == _SHAPEFILE_LETTERS and c not in known]:
            self.warnings.append(
                f"A shapefile cuts names to {_SHAPEFILE_LETTERS} letters, and these are not used: "
                f"{', '.join(cut[:12])}. If one is the call's id, type, priority or unit, name it "
                "with --column, or export a GeoPackage."
            )

    def labels(self) -> None:
        def has(pattern: str) -> Callable[[pl.Series], bool]:
            return lambda cells: bool(matching(cells.drop_nulls().unique().head(2000), pattern))

        self._take("unit", self._named(vocabulary.UNIT))
        self._take("station", self._named(vocabulary.STATION))
        self._take("unit_type", self._named(vocabulary.UNIT_TYPE))
        self._take("advanced", self._named(vocabulary.ADVANCED, fits=has(vocabulary.IS_ADVANCED)))
        unit_type = self.columns.get("unit_type")
        if unit_type and has(r"\bals\b|critical care")(self.sample[unit_type]):
            self.columns.setdefault("advanced", unit_type)

    def priority(self) -> bool:
        """Whether the priority is the letter of an MPDS code."""
        if "priority" in self.columns:
            return self._has_mpds(self.columns["priority"])
        named = self._named(vocabulary.PRIORITY)
        surest = self._named(vocabulary.PRIORITY[:1])
        explained = {column: self._explained(column) for column in named}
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
        few = [c for c in surest if self.sample[c].n_unique() <= _MOST_PRIORITIES]
        self._take("priority", [*ranked, *coded, *few])
        chosen = self.columns.get("priority")
        others = [column for column in named if column != chosen and column in surest + ranked]
        self.rivals["priority"] = [c for c in others if self.sample[c].n_unique() <= _MOST_TYPES][
            :3
        ]
        return bool(chosen and self._has_mpds(chosen))

    def durations(self) -> None:
        """Only where the times do not give them."""
        ends = {"response": "on_scene", "travel": "on_scene", "busy": "clear"}
        for role, pattern in vocabulary.DURATIONS.items():
            if ends[role] not in self.columns:
                free = [c for c in self.sample.columns if self._is_duration(c)]
                self._take(role, self._named([pattern], free))

    def _named(
        self,
        patterns: Sequence[str],
        among: Sequence[str] | None = None,
        fits: Callable[[pl.Series], bool] = lambda cells: cells.count() > 0,
    ) -> list[str]:
        """Free columns by how sure their name is. With no `among`, those that hold no times."""
        if among is None:
            among = [c for c in self.sample.columns if self.kinds.get(c) not in ("stamp", "clock")]
        free = [column for column in among if column not in self.columns.values()]
        named = dict.fromkeys(column for pattern in patterns for column in _headers(free, pattern))
        return [column for column in named if fits(self.sample[column])]

    def _timed(self) -> list[str]:
        about_jobs = [c for c in self.kinds if not _headers([c], vocabulary.BOOKKEEPING)]
        return [column for column in about_jobs if not nemsis.element(column)]

    def _moments(self) -> list[str]:
        """The columns that hold a time of day."""
        timed = self._timed()
        dated = any(self.kinds[column] == "date" for column in timed)
        # Bare digits are a time of day only beside a date, and under a name that says so.
        clocklike = _headers(timed, r"time|zeit|tijd|heure|hora") if dated else []
        kinds = {column: self.kinds[column] for column in timed}
        return [
            column
            for column, kind in kinds.items()
            if kind in ("stamp", "clock") or (kind == "digits" and column in clocklike)
        ]

    def _identifies(self, cells: pl.Series) -> bool:
        cells = _in_use(cells)
        present = cells.drop_nulls()
        return len(present) > len(cells) / 2 and present.n_unique() >= len(present) / 40

    def _stand_ins(self, moments: list[str]) -> None:
        """The times that could stand for the call's own, on rows that lack it."""
        later = [
            *nemsis.columns_of("time", self.kinds),
            *self._named(vocabulary.STAGES["time"][:3], moments),
        ]
        time = self.columns["time"]
        self.rivals["time_otherwise"] = [
            column
            for column in (*later, self.columns.get("dispatched"))
            if column and column != time and self.kinds.get(column) == self.kinds.get(time)
        ][:3]

    def _no_position(self, elements: list[str]) -> InputError:
        if elements:
            return InputError(
                f"{self.name} gives no position of the scene, which is eScene.11. eResponse.17 is "
                "where the vehicle was, and cannot stand for it. Export eScene.11 too."
            )
        error = self._lacking("positions (latitude and longitude, or a point)", "lat=A lon=B")
        if addresses := _headers(self.sample.columns, r"address|adres|street|post ?code|\bzip"):
            return InputError(f"{error} {addresses[0]} is not enough: geocode it first.")
        return error

    def _take(self, role: str, candidates: Sequence[str]) -> None:
        if candidates:
            self.columns.setdefault(role, candidates[0])

    def _earliest_stage_as_time(self, dates: list[str]) -> None:
        first = next((s for s in ("dispatched", "en_route") if s in self.columns), None)
        if first is None:
            with_dates = f" ({', '.join(dates)} has no time of day)" if dates else ""
            raise self._lacking(f"the time of the call{with_dates}", "time=A")
        self.columns["time"] = self.columns[first]
        if first == "en_route":  # it may well be the call's own time, so it gives no travel time
            del self.columns[first]
        self.notes.append(
            f"No column is plainly the time of the call, so {self.columns['time']} stands for "
            "it. Response times are counted from then."
        )

    def _is_first(self, column: str) -> bool:
        """A call is received before anything else happens to it, whatever a name suggests."""
        stages = [self.columns[s] for s in reversed(vocabulary.STAGES) if s in self.columns]
        if not stages or {self.kinds[column], self.kinds.get(stages[0])} != {"stamp"}:
            return True
        both = self.sample.select(own=column, other=stages[0]).drop_nulls().head(300)
        own, other = (_read(cells).either for cells in both)
        lead_s = (other - own).dt.total_seconds().drop_nulls()
        return int((lead_s < -60).sum()) <= len(lead_s) / 2

    def _is_duration(self, column: str) -> bool:
        cells = self.sample[column].drop_nulls().head(500)
        minutes = parse_minutes(cells, "min").drop_nulls()
        if self.kinds.get(column) in ("stamp", "date") or len(minutes) <= len(cells) / 2:
            return False
        if self.kinds.get(column) == "clock":  # 07:30 with no seconds is judged by its name
            return bool((minutes < 180).all()) and bool(cells.str.contains(r":.*:").any())
        return self.kinds.get(column) != "digits" or "date" not in self.kinds.values()

    def _has_mpds(self, column: str) -> bool:
        """A column of call types may have a code on only some of its rows."""
        cells = self.sample[column].drop_nulls()
        letters = cells.str.extract(MPDS).drop_nulls()
        named = _headers([column], "|".join((vocabulary.MPDS_NAME, *vocabulary.PRIORITY)))
        least = max(5, 0.1 * len(cells)) if named else 0.6 * len(cells)
        return len(letters) > min(least, 0.6 * len(cells)) and letters.n_unique() > 1

    def _explained(self, column: str) -> float:
        """The share of the rows whose value fits a known scheme."""
        cells = _in_use(self.sample[column])
        if self._has_mpds(column):
            return cells.str.extract(MPDS).count() / len(cells)
        counts = value_counts(cells)
        if len({label(value) for value in counts}) > _MOST_PRIORITIES:
            return 0
        return rank_values(counts).share * cells.count() / len(cells)

    def _lacking(self, what: str, example: str) -> InputError:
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
    """Whether its values are plainly medical calls and others, whatever the column is named."""
    if cells.n_unique() > _MOST_PRIORITIES:
        return False
    counts = value_counts(cells)
    medical = set(matching(counts, vocabulary.MEDICAL))
    others = set(matching(counts, vocabulary.NOT_MEDICAL)) - medical
    return bool(medical and others) and sum(counts[v] for v in medical | others) > 0.8 * len(cells)


def _time_kind(cells: pl.Series) -> str | None:
    """One of stamp, date, clock, or digits for what could be a clock time like 935."""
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
        times = _read(present, digits_are_clock=digits)
        moments = times.either.drop_nulls()
        if len(moments) > times.written.sum() / 2:
            if digits and (
                len(moments) < 0.9 * int(times.written.sum())
                or _headers([cells.name], vocabulary.LENGTH)
            ):
                return None
            if times.clock_only:
                return "digits" if digits else "clock"
            return "date" if (moments == moments.dt.truncate("1d")).all() else "stamp"
    return None


def _read(present: pl.Series, *, digits_are_clock: bool = False) -> ParsedTimes:
    """Read well enough to tell a column's kind, before the date order and the zone are settled."""
    present = present.str.replace(r"(\d|[AP]M) [A-Z]{3,4}$", "$1")  # a zone's name, read later
    dates = count_numeric_dates(present)
    order: DateOrder = (
        "mdy" if (dates["second"] > 12).sum() > (dates["first"] > 12).sum() else "dmy"
    )
    return parse_times(present, order, "UTC", digits_are_clock=digits_are_clock)
