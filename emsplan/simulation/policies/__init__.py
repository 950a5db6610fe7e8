"""Who is sent, and where free units wait. The simulator and live advice run the same code."""
