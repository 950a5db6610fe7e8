"""Find the stations and hospitals that their file marks as closed, or as not yet open."""

import re
from datetime import date

import polars as pl

from emsplan.ingest.files.names import PLACE, normalise_name, normalise_nulls

_CLOSED_WORDS = (
    r"(?i)^((permanently|temporarily|temp\.?) )?(closed|inactive|decommissioned|disused|demolished|"
    r"former|retired|abandoned|vacant|out of service|not (in use|in service|active|open)|"
    r"non.?operational|planned|proposed|future|under construction|geschlossen|stillgelegt|"
    r"inaktiv|geplant|gesloten|ferm[ée]e?|cerrad[ao])\b"
)
_IN_NAME = r"(?i)[(\[*-]\s*(closed|inactive|decommissioned|proposed|future)\s*[)\]*]?$"
_STATUS = f"status|^(state|stat|etat|statut|estado|{PLACE}?type|condition)$"
_YES, _NO = r"(?i)^(y|yes|t|true|1(\.0)?|x|ja|oui)$", r"(?i)^(n|no|f|false|0(\.0)?|nein|nee|non)$"


def find_closed(table: pl.DataFrame, names: pl.Series) -> pl.Series:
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
