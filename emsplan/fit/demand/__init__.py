"""Demand as an inhomogeneous Poisson process: its rates, and calls drawn from them."""
