"""From a dispatch export to a clean history of calls."""
