"""Rank a log's priority values, whatever scheme they follow."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

import polars as pl

from emsplan.ingest.files.names import normalise_label, split_words

# A Medical Priority Dispatch System code is a protocol, a determinant letter, a number and perhaps
# a suffix, as in 10-D-4.
MPDS = r"(?i)(?:^|[^a-z0-9])\d{1,2}[- ]?([A-EOΩ])[- ]?\d{1,2}[a-z]?(?:$|[^a-z0-9])"
_MPDS_SCHEME = "MPDS determinants, Echo first"
_MPDS_ORDER = ("e", "d", "c", "b", "a", "o")
_DETERMINANTS = ("echo", "delta", "charlie", "bravo", "alpha", "omega")
# Each pattern has a rank, and 0 is the most urgent. Mild words are tried first, since "non-urgent"
# contains "urgent".
_WORDS = (
    (9, r"\b(white|wei(ss|ß)|blanc|wit|blue|blau|bleu|blauw|planned|scheduled|besteld|deferred)"),
    (8, r"routine|transfer|krankentransport|\bktw\b|\bpts\b|\bminor|niet spoed|no lights"),
    (8, r"\b(non|not|no|nicht|niet|kein|pas) ?(emerg|urg|acute|life|dring|spoed|notfall|crit)"),
    (7, r"\b(green|grun|gruen|vert|groen|verde|low|niedrig|basse|faible|laag|cold|baja)"),
    (6, r"less urgent|semi|standard|normal|downgraded|relative"),
    (5, r"\b(yellow|gelb|jaune|geel|amarillo|giallo|medium|moderate|mittel|moyen|midd|media)"),
    (0, r"\b(purple|violet|lila|paars|resus|cardiac arrest)"),
    (1, r"life threat|immediat|critical|vital|absolue|notarzt|lebens|levensbedr|highest|very"),
    (
        2,
        r"\b(red|rot|rouge|rood|rojo|rosso|hot|high|hoch|haute|hoog|alta)\b|emergen|notfall|lights",
    ),
    (3, r"\b(amber|orange|oranje|naranja|serious)"),
    (4, r"urgen|dringend|dringlich|spoed"),
)
# The codes of NEMSIS eResponse.23 are not in order of urgency, unlike those of eDispatch.05.
_RESPONSE_MODE = {"2223001": 1, "2223003": 2, "2223007": 3, "2223005": 4}
_RARE_SHARE = 0.001
_Rank = tuple[float, ...]


@dataclass(frozen=True)
class Ranking:
    priorities: dict[str, int]  # the values that the scheme explains
    scheme: str  # in words
    share: float  # of the rows that have one of those values
    reversible: bool = False  # numbers and letters can run either way


def extract_priority_labels(cells: pl.Series, codes: Literal["plain", "mpds"]) -> pl.Series:
    if codes == "plain":
        return cells
    return cells.str.extract(MPDS).str.to_uppercase().replace("Ω", "O").fill_null(cells)


def rank_values(
    counts: Mapping[str, int], *, american: bool = False, mpds: bool = False
) -> Ranking:
    """Rank by the scheme that explains the most rows. `counts` has the rows of each value."""
    values = {normalise_label(value) for value in counts}
    mpds = mpds or "o" in values or any(name in v for v in values for name in _DETERMINANTS)
    # "Category 2 - Emergency" ranks by its number, but "Red 2" by its word.
    numbered = len({_extract_initial(value) for value in values if _rank_number(value)}) == 1
    # Each entry is (applies, name, rank of a value, reversible). The first wins a tie.
    schemes: list[tuple[bool, str, Callable[[str], _Rank | None], bool]] = [
        (True, "NEMSIS response modes", _rank_response_mode, False),
        (mpds, _MPDS_SCHEME, _rank_determinant, False),
        (american and "d" in values, "MPDS letters, the latest first", _rank_determinant, True),
        (american and _are_us_codes(values), "US codes, Code 3 first", _rank_us_code, True),
        (len(values) == 2, "yes before no", _rank_yes_no, True),
        (numbered, "numbers, the lowest first", _rank_number, True),
        (True, "their words", _rank_words, False),
        (True, "numbers, the lowest first", _rank_number, True),
        (True, "letters, A first", _rank_letter, True),
    ]
    rankings = [_apply_scheme(counts, *scheme[1:]) for scheme in schemes if scheme[0]]
    return max(rankings, key=lambda ranking: round(ranking.share, 2))


def rank_determinants(counts: Mapping[str, int]) -> Ranking:
    return _apply_scheme(counts, _MPDS_SCHEME, _rank_determinant, reversible=False)


def reverse_ranking(ranking: Ranking) -> Ranking:
    last = max(ranking.priorities.values())
    priorities = {value: last + 1 - rank for value, rank in reversed(ranking.priorities.items())}
    return Ranking(priorities, "the log's own response times", ranking.share, True)


def _apply_scheme(
    counts: Mapping[str, int], scheme: str, rank: Callable[[str], _Rank | None], reversible: bool
) -> Ranking:
    ranks = {
        value: found for value in counts if (found := rank(normalise_label(value))) is not None
    }
    rows = dict.fromkeys(sorted(set(ranks.values())), 0)
    for value, found in ranks.items():
        rows[found] += counts[value]
    total = sum(counts.values())
    # A very rare value gets no class of its own, and joins the class above it.
    classes = [found for found in rows if rows[found] >= _RARE_SHARE * total]
    priorities = {
        value: max(1, sum(other <= ranks[value] for other in classes))
        for value in sorted(ranks, key=lambda value: (ranks[value], value))
    }
    return Ranking(priorities, scheme, sum(rows.values()) / max(1, total), reversible)


def _rank_response_mode(value: str) -> _Rank | None:
    found = re.search(r"\d{7}", value)
    return (_RESPONSE_MODE[found[0]],) if found and found[0] in _RESPONSE_MODE else None


def _extract_initial(value: str) -> str:
    return re.split(r"\d", value)[0].strip()[:1]


def _parse_number(value: str) -> float | None:
    if found := re.search(r"\d+", value[:30]):
        return float(found[0])
    roman = re.search(r"\b(i{1,3}|iv|v)$", value)
    return roman and 1.0 + ("i", "ii", "iii", "iv", "v").index(roman[1])


def _rank_number(value: str) -> _Rank | None:
    number = _parse_number(value)
    # 77010xx and 88010xx are NEMSIS for "not recorded"; a, b and e before a digit are classes.
    if number is None or str(number).startswith(("77010", "88010")) or re.match(r"[abe]\d", value):
        return None
    return (number,)


def _are_us_codes(values: set[str]) -> bool:
    return values == {"2", "3"} or any(value.startswith("code") for value in values)


def _rank_us_code(value: str) -> _Rank | None:
    found = re.match(r"(?:code ?)?([123])\b", value)
    return (-float(found[1]),) if found else None


def _rank_determinant(value: str) -> _Rank | None:
    if value in _MPDS_ORDER:
        return (_MPDS_ORDER.index(value),)
    words = split_words(value).split()
    return next(((rank,) for rank, name in enumerate(_DETERMINANTS) if name in words), None)


def _rank_words(value: str) -> _Rank | None:
    rank = next((rank for rank, pattern in _WORDS if re.search(pattern, split_words(value))), None)
    return None if rank is None else (rank, _parse_number(value) or 0)


def _rank_yes_no(value: str) -> _Rank | None:
    if value in ("true", "t", "yes", "y", "ja", "j", "oui"):
        return (0,)
    return (1,) if value in ("false", "f", "no", "n", "nein", "nee", "non") else None


def _rank_letter(value: str) -> _Rank | None:
    found = re.match(r"(?:(?:cat|prio)\w* )?([a-h]) ?(\d)?\b", value)
    return (ord(found[1]), int(found[2] or 0)) if found else None
