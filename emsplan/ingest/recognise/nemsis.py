"""These tables say which NEMSIS 3 element holds what, and what its codes mean in 3.4 and 3.5."""

import re
from collections.abc import Iterable

from emsplan.ingest.files.names import split_words

# Any element may hold "not applicable", "not recorded" or "not reporting".
NOT_VALUES = r"770100[135]|Not (?:Applicable|Recorded|Reporting)"
# Each role of a column is filled from these elements, the best first.
ROLES = {
    "call": ("response 03",),
    "dispatched": ("times 03",),
    "en_route": ("times 05",),
    "on_scene": ("times 06",),
    "left_scene": ("times 09",),
    "at_hospital": ("times 11",),
    "clear": ("times 13",),
    "time": ("times 01", "times 02"),
    "unit": ("response 14", "response 13"),
    "call_type": ("response 05",),
    "unit_type": ("response 07",),
    "advanced": ("response 15",),
    "hospital": ("disposition 01",),
}
# These say where the vehicle was when it was dispatched, and where the patient was taken.
NOT_THE_SCENE = r"response 1[678]\b|disposition 09\b|vehicle dispatch (gps|location)"
SCENE = r"scene 11\b"
EMERGENCY_SERVICE = r"^(emergency|911) response (primary|scene)"
# These types of service involve no patient.
NO_PATIENT = (
    r"^(standby|support services|non patient care rescue|crew transport only|transport of organs|"
    r"organ transport|mortuary services|administrative operations)"
)
_SECTIONS = "response|dispatch|times|scene|situation|disposition|record|patient|crew|arrest|other"
_MEANINGS = {
    # eResponse.05
    "2205001": "Emergency Response (Primary Response Area)",
    "2205003": "Emergency Response (Intercept)",
    "2205005": "Hospital-to-Hospital Transfer",
    "2205007": "Other Routine Medical Transport",
    "2205009": "Emergency Response (Mutual Aid)",
    "2205011": "Public Assistance",
    "2205013": "Standby",
    "2205015": "Hospital to Non-Hospital Facility Transfer",
    "2205017": "Non-Hospital Facility to Non-Hospital Facility Transfer",
    "2205019": "Non-Hospital Facility to Hospital Transfer",
    "2205021": "Support Services",
    "2205023": "Non-Patient Care Rescue/Extrication",
    "2205025": "Crew Transport Only",
    "2205027": "Transport of Organs or Body Parts",
    "2205029": "Mortuary Services",
    "2205031": "Mobile Integrated Health Care Encounter",
    "2205033": "Evaluation for Special Referral/Intake Programs",
    "2205035": "Administrative Operations",
    # eResponse.07
    "2207001": "Air Transport",
    "2207003": "Ground Transport",
    "2207005": "Non-Transport Administrative",
    "2207007": "Non-Transport Assistance",
    "2207009": "Non-Transport Rescue",
    "2207011": "Air Transport-Helicopter",
    "2207013": "Air Transport-Fixed Wing",
    "2207015": "Ground Transport (ALS Equipped)",
    "2207017": "Ground Transport (BLS Equipped)",
    "2207019": "Ground Transport (Critical Care Equipped)",
    "2207021": "Non-Transport-Medical Treatment (ALS Equipped)",
    "2207023": "Non-Transport-Medical Treatment (BLS Equipped)",
    "2207025": "Wheel Chair Van/Ambulette",
    "2207027": "Non-Transport-No Medical Equipment",
    # eResponse.15
    "2215001": "BLS-First Responder/EMR",
    "2215003": "BLS-Basic/EMT",
    "2215005": "BLS-AEMT",
    "2215007": "BLS-Intermediate",
    "2215009": "ALS-AEMT",
    "2215011": "ALS-Intermediate",
    "2215013": "ALS-Paramedic",
    "2215015": "ALS-Community Paramedicine",
    "2215017": "ALS-Nurse",
    "2215019": "ALS-Physician",
    "2215021": "Specialty Critical Care",
    "2215023": "BLS-Community Paramedicine",
    # eResponse.23
    "2223001": "Emergent (Immediate Response)",
    "2223003": "Emergent Downgraded to Non-Emergent",
    "2223005": "Non-Emergent",
    "2223007": "Non-Emergent Upgraded to Emergent",
}


def parse_element(column: str) -> str | None:
    """`eTimes.06`, `ETIMES_06` and `Arrived (eTimes.06)` all give `times 06`."""
    found = re.search(rf"\be ?({_SECTIONS}) (\d\d)\b", split_words(column))
    return f"{found[1]} {found[2]}" if found else None


def find_columns(role: str, columns: Iterable[str]) -> list[str]:
    elements = {column: parse_element(column) for column in columns}
    return [c for wanted in ROLES[role] for c, found in elements.items() if found == wanted]


def decode(value: str) -> str:
    """Return the words for a code. Any other value is returned as it is."""
    return _MEANINGS.get(value.removesuffix(".0"), value)


def describe_code(value: str) -> str:
    return value if decode(value) == value else f"{value} ({decode(value)})"
