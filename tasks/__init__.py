"""Thin Prefect tasks: caching, retries and MLflow logging."""
