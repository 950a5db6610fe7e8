-- Beyond this, DuckDB works on disk beside the store.
SET memory_limit = '1500MB';
