"""Tell calls that were cancelled from calls whose arrival was never recorded."""

import math

import polars as pl

from emsplan.wording import count

_SHORTEST_RUN = 6
_SURE_RUN = 30  # longer runs are left out of a group's own share of cancellations
_SIGNIFICANCE = 0.001  # the chance that real cancellations make such a run anywhere in the log
_MOSTLY = 0.9
_ENOUGH_CALLS = 20
_SHORTEST_JOB_MIN = 15


def find_unrecorded_arrivals(calls: pl.DataFrame, missing: pl.Series) -> pl.Series:
    """Mark the `missing` calls of any station, unit or period that records no arrivals.

    That shows as an improbably long run of calls with no arrival, or as a station, unit or day with
    hardly any arrivals. `calls` must be in time order.
    """
    found = pl.repeat(False, len(missing), eager=True).alias(missing.name)
    if not missing.any():
        return found
    table = calls.select("base", "unit", "day", log=pl.lit(0)).with_columns(missing=missing)
    groups = [name for name in ("log", "base", "unit") if table[name].count()]
    absent = pl.col("missing")
    for name in (*groups[1:], "day"):
        rarely_arrives = (absent.mean() >= _MOSTLY) & (pl.len() >= _ENOUGH_CALLS)
        unrecorded = table.group_by(name).agg(rarely_arrives).filter(absent)[name].drop_nulls()
        found |= table[name].is_in(unrecorded.implode()).fill_null(False) & missing
    rest = missing.filter(~found)
    usual = min(max(int(rest.sum()) / max(len(rest), 1), 0.02), _MOSTLY)
    for name in groups:
        found.scatter(_find_long_runs(table, name, usual), True)
    # Some logs give cancelled calls to a dummy unit, whose jobs end too soon to have been real.
    brief = (pl.col("busy_min").median().over("base", "unit") < _SHORTEST_JOB_MIN).fill_null(False)
    rows = calls.select("base", "unit", "busy_min").with_row_index().filter(found)
    return found.scatter(rows.filter(brief)["index"], False)


def _find_long_runs(table: pl.DataFrame, group: str, usual: float) -> pl.Series:
    """Return the rows of runs too long for the `usual` or the group's cancellation rate."""
    absent, length = pl.col("missing"), pl.col("length")
    runs = (
        table.select(group, absent, before=(~absent).cum_sum().over(group))
        .with_row_index()
        .with_columns(arrivals=pl.col("before").max().over(group))
        .filter(absent, pl.col(group).is_not_null())
        .with_columns(length=pl.len().over(group, "before").cast(pl.Int64))
    )
    short = length < _SURE_RUN
    others = short.sum().over(group) - length * short
    own = (others / (others + pl.col("arrivals"))).fill_nan(0)
    rate = pl.when(short).then(own.clip(usual, _MOSTLY)).otherwise(own.clip(0.02, _MOSTLY))
    too_long = math.log(_SIGNIFICANCE / table.height) / rate.log()
    return runs.filter(length >= _SHORTEST_RUN, length >= too_long)["index"]


def describe_unrecorded(calls: pl.DataFrame, unrecorded: pl.Series, missing: pl.Series) -> str:
    affected = calls.filter(unrecorded)
    who = affected["base"].fill_null(affected["unit"]).drop_nulls().alias("who").value_counts()
    names = who.sort("count", "who", descending=[True, False])["who"]
    of = f"of {', '.join(names)} " if 0 < len(names) <= 5 else ""
    first, last = affected["day"][0], affected["day"][-1]
    cancelled = int((missing & ~unrecorded).sum())
    return (
        f"{count(affected.height, 'call')} {of}from {first} to {last} have no arrival, too many "
        "together to be cancellations. Their times are taken as unknown, which leaves "
        f"{cancelled:,} cancelled calls and not {int(missing.sum()):,}."
    )
