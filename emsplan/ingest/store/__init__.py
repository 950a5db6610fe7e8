"""This package keeps the clean history in DuckDB. Its entry points are in `refresh`."""
