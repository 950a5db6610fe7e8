"""This package works out what the columns and values of an export mean."""
