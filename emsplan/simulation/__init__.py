"""Simulators that replay a deployment on calls, and the figures drawn from a replay."""
