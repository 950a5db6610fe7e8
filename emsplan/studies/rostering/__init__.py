"""Which shifts to work, and where: the study behind `emsplan roster`."""
