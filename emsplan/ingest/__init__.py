"""This package turns a dispatch export into a clean history of calls."""
