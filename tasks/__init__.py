"""The steps of the flows as Prefect tasks, a module a step. They call `emsplan` for the work."""
