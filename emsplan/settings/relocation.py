"""Relocation policies."""

from emsplan.settings.section import Section


class RelocationSettings(Section):
    pass
