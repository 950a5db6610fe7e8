"""Each DuckDB query is a file. Values reach it only as bound parameters or registered frames."""

from functools import cache
from importlib.resources import files
from pathlib import Path

import duckdb
import polars as pl

_SESSION = "SET TimeZone = 'UTC'; SET enable_progress_bar = false"


@cache
def text(name: str) -> str:
    return files(__name__).joinpath(f"{name}.sql").read_text(encoding="utf-8")


def connect(path: Path | None = None, *, read_only: bool = False) -> duckdb.DuckDBPyConnection:
    """Open a connection that never downloads an extension. With no path it is in memory."""
    connection = duckdb.connect(
        str(path) if path else ":memory:",
        read_only=read_only,
        config={"autoinstall_known_extensions": False},
    )
    connection.execute(_SESSION)
    return connection


def query(name: str, tables: dict[str, pl.DataFrame], **parameters: object) -> pl.DataFrame:
    """Run `<name>.sql` over in-memory frames."""
    with _connect_in_memory().cursor() as connection:
        connection.execute(_SESSION)
        for table, frame in tables.items():
            connection.register(table, frame)
        return fetch(connection, name, **parameters)


def fetch(connection: duckdb.DuckDBPyConnection, name: str, /, **values: object) -> pl.DataFrame:
    """Run `<name>.sql` on an open connection."""
    result: pl.DataFrame = connection.sql(text(name), params=values or None).pl()
    return result


@cache
def _connect_in_memory() -> duckdb.DuckDBPyConnection:
    """Share one database, since starting DuckDB is slow. Each cursor registers its own frames."""
    return connect()
