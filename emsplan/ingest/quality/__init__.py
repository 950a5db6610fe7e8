"""This package checks the data. A failed gate refuses it, and a warning does not."""
