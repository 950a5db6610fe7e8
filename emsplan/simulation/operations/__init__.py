"""The operations simulator: a discrete-event simulation of a real service. Start at `engine`."""
