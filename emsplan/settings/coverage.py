"""Coverage by two vehicle types."""

from emsplan.settings.section import Section


class CoverageSettings(Section):
    pass
