"""The page of `emsplan explore`, and the loopback server behind it."""
