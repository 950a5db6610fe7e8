"""Learns from the log how the service works, and prepares calls for the models and simulators."""
