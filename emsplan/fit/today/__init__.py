"""Infers today's roster from the log, and calibrates the simulator under that roster."""
