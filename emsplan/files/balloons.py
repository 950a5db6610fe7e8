"""ArcGIS writes a feature's fields into KML only as the HTML table of its pop-up balloon."""

import html
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from emsplan.files import limits
from emsplan.files.header import column_names
from emsplan.files.names import key
from emsplan.files.sheet import Sheet
from emsplan.files.structured import numbered

_FIELD = re.compile(r"<tr[^<>]*>\s*<t[dh][^<>]*>([^<]+)</t[dh]>\s*<td[^<>]*>([^<]*)</td>", re.I)


def with_balloon_fields(sheet: Sheet) -> Sheet:
    """Those fields as columns, in place of the description. The reader must work twice."""
    described = sheet.find("description")
    if not described:
        return sheet
    table = pl.concat(sheet.reader(range(len(sheet.columns))))[:, 2:]
    own = dict(zip(sheet.columns, table, strict=True))
    records = [_fields(text or "") for text in own.pop(described)]
    titles = list(dict.fromkeys(title for record in records for title in record))
    if not titles:
        return sheet
    limits.require(sheet.name, len(titles), limits.COLUMNS, "columns")
    found, spelt = {}, {key(name): name for name in own}
    for title in titles:
        found[title] = pl.Series([record.get(title) for record in records], dtype=pl.String)
        if name := spelt.pop(key(title), None):  # KML has a name and a timestamp of its own
            found[title] = found[title].fill_null(own.pop(name))
    columns = [*found.values(), *own.values()]

    def read(places: Sequence[int]) -> Iterator[pl.DataFrame]:
        yield numbered(pl.DataFrame({str(place): columns[place] for place in places}), 1)

    return replace(sheet, columns=column_names(sheet.name, [*found, *own]), reader=read)


def _fields(balloon: str) -> dict[str, str]:
    pairs = ((html.unescape(cell).strip() for cell in row) for row in _FIELD.findall(balloon))
    return {title: "" if value == "<Null>" else value for title, value in pairs}
