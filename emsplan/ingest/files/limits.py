"""These limit the size of one input file. Ten years of a large city are some 20 million rows."""

from emsplan.errors import InputError

FILE_BYTES = 20 * 10**9
UNPACKED_BYTES = 40 * 10**9
IN_MEMORY_BYTES = 2 * 10**9  # workbooks, JSON and packed Parquet cannot be read in blocks
PACKING_RATIO = 250  # call logs pack about 5 to 30 times
ROWS = 100_000_000
BATCH_ROWS = 250_000  # of a Parquet file or a GIS layer, read at once
COLUMNS = 1_000
LINE_BYTES = 1_000_000
KML_BYTES = 200_000_000  # GDAL holds all of it in memory
MEMBERS = 200_000  # files in a zip
LAYERS = 1_000
STATIONS = 2_000  # the largest services have a few hundred
PLACES = 20_000  # hospitals, or candidate sites
DISTRICTS = 5_000
NESTING = 100  # levels of XML elements
RECORD_ELEMENTS = 1_000_000
RECORD_BYTES = 50_000_000  # a patient care report may have a scan attached


def require(name: str, size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(
            f"{name} has more than {limit:,} {what}, which is the limit. "
            "Check that it is the right file, or export less."
        )


def max_unpacked_bytes(packed_bytes: int) -> int:
    """Scale the limit with the packed size, so that a zip bomb is refused early."""
    return min(UNPACKED_BYTES, max(10**8, packed_bytes * PACKING_RATIO))
