"""Travel times, and the job times used where the log has none."""

from emsplan.settings.section import Section


class TravelSettings(Section):
    pass


class JobSettings(Section):
    pass
