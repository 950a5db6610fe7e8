"""The input files and how to read them."""

from emsplan.settings.section import Section


class CallsSettings(Section):
    pass


class PlacesSettings(Section):
    pass
