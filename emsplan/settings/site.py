"""Station siting."""

from emsplan.settings.section import Section


class SiteSettings(Section):
    pass
