"""These are published response standards, as targets by priority."""

from dataclasses import dataclass

from emsplan.settings.fleet import TargetSettings


@dataclass(frozen=True)
class Standard:
    targets: tuple[TargetSettings, ...]
    note: str


STANDARDS = {
    "nhs": Standard(
        (
            TargetSettings(within_min=15, share=0.9, mean_min=7, first_responders=True),
            TargetSettings(within_min=40, share=0.9, mean_min=18, first_responders=False),
            TargetSettings(within_min=120, share=0.9, first_responders=False),
            TargetSettings(within_min=180, share=0.9, first_responders=False),
        ),
        "Targets are NHS England's for categories 1 to 4, taken as priorities 1 to 4. Its clock "
        "may start up to 30 s after the call connects for category 1, and 240 s for the others. "
        "Here it starts at calls.columns.time, so name the clock start there if the log has it.",
    ),
    "nfpa1710": Standard(
        (TargetSettings(within_min=8, share=0.9, clock_starts="en_route", first_responders=False),),
        "The target is NFPA 1710's for an advanced unit: 480 s of travel for 90% of calls. For its "
        "other one, a first responder within 240 s, set within_min = 4 and "
        "first_responders = true.",
    ),
}
