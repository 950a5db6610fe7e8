"""Compare names and labels as people do, ignoring case, accents and spacing."""

import re
import unicodedata
from functools import lru_cache

import polars as pl

# Exports write these in a cell that has no value.
_NULL_SPELLINGS = ("", *r"NULL null Null NA N/A n/a #N/A NaN nan NaT \N -".split())  # noqa: SIM905

# These match the `key` of a column that names a place. The surest pattern is first.
PLACE = "(station|stn|site|base|post|candidate|facility|hospital|wache|rettungswache|standplaats)"
PLACE_NAMES = (f"{PLACE}?(name?|naam|nom|nombre|na)", ".*(name|naam)|nom.*|bezeichnung|label|title")
# A header with no breaks between its words is split into these.
_HEADER_WORDS = frozenset(
    """
    date time datetime timestamp stamp dt tm dttm ts and of at on to in from by is the no nr num
    number id code name type group category class level mode description desc
    call incident inc event cad case job run ems alarm master unit vehicle veh ambulance apparatus
    squad rescue resource station base home primary first last initial original final responding
    received receive recv rcvd create created creation entry entered open opened start report
    reported answer answered pickup psap dispatch dispatched disp assign assigned assignment
    allocated alerted notified en route mobile respond responded response activation turnout
    scene arrive arrived arrival arriving arr patient contact left leave depart departed departure
    transport transporting transported hospital hosp destination dest facility handover back
    service available avail clear cleared close closed complete completed finish finished end
    ended free cancel cancelled canceled update updated modified shift watch status attendance
    travel drive total cycle duration seconds secs sec minutes mins min priority pri severity
    acuity problem nature disposition outcome als advanced district
    lat latitude lon lng long longitude coord coordinate location geo gps point x y utc gmt local
    einsatz nummer datum zeit uhrzeit alarm ende beginn tijd melding aankomst vertrek
    """.split()  # noqa: SIM905
)
# A word that is not listed may still stand before these.
_ENDING = r"(?<=[a-z]{3})(?=(?:dateandtime|datetime|date|time|dttm)$)"


def split_words(name: str) -> str:
    """Split a name into lower-case words: `OnSceneDtTm` gives `on scene dt tm`."""
    letters = unicodedata.normalize("NFKD", name)
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", plain)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))


def normalise_name(name: str) -> str:
    """Reduce a name to its lower-case letters and digits, for matching."""
    return split_words(name).replace(" ", "")


def normalise_label(value: str) -> str:
    """Normalise a category's case and spacing. A spreadsheet's `2.0` becomes `2`."""
    return " ".join(re.sub(r"^(\d+)[.,]0+$", r"\1", value.strip()).casefold().split())


def normalise_nulls(cells: pl.Series) -> pl.Series:
    """Replace each way of writing "no value" with null."""
    kept = pl.when(~pl.first().is_in(_NULL_SPELLINGS)).then(pl.first())
    return cells.to_frame().select(kept).to_series()


@lru_cache(maxsize=5000)
def split_header(name: str) -> str:
    """Split a header into words, even one with no breaks, such as ONSCENEDATEANDTIME."""
    return " ".join(map(_split_joined_words, split_words(name).split()))


def _split_joined_words(run: str) -> str:
    if not 4 <= len(run) <= 60:
        return run
    fewest: dict[int, list[str]] = {0: []}  # the fewest words that spell each prefix
    for end in range(1, len(run) + 1):
        ways = [
            [*so_far, run[at:end]] for at, so_far in fewest.items() if run[at:end] in _HEADER_WORDS
        ]
        if ways:
            fewest[end] = min(ways, key=len)
    return " ".join(fewest.get(len(run)) or re.split(_ENDING, run, maxsplit=1))
