"""Strategic planning: which stations to open, and what another unit buys."""
