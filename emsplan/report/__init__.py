"""Pages for people: one file each, which works offline and holds only aggregates."""
