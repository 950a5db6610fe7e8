"""Relocation policies. The simulator and live advice run the same compiled code."""
