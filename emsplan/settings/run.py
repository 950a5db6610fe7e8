"""Unattended runs."""

from emsplan.settings.section import Section


class RunSettings(Section):
    pass
