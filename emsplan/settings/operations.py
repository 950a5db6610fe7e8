"""The operations simulator."""

from emsplan.settings.section import Section


class OperationsSettings(Section):
    pass
