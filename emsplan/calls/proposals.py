"""What `init` proposes from a log's values: filters, vehicle types and the order of priorities."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, Literal

import polars as pl

from emsplan.calls import vocabulary
from emsplan.calls.priorities import Ranking, priority_labels, rank_values
from emsplan.calls.recognise import matching
from emsplan.files.names import words

# An ambulance log has its own few fire stand-bys. Only above this share is it a mixed log.
_MIXED_SHARE = 0.05


def propose_filters(values: Mapping[str, Counter[str]]) -> dict[str, Any]:
    """Keys of [calls]."""
    filters = _call_types(values.get("call_type", Counter()))
    units = values.get("unit_type", Counter())
    ambulances = set(matching(units, vocabulary.AMBULANCE))
    others = set(matching(units, vocabulary.NOT_AMBULANCE))
    if kept := ambulances - others if ambulances - others else set(units) - others:
        filters |= {"ambulance_types": sorted(kept)} if others else {}
    if advanced := matching(values.get("advanced", ()), vocabulary.IS_ADVANCED):
        filters["advanced_values"] = sorted(advanced)
    return filters


def propose_priorities(counts: Counter[str], codes: Literal["plain", "mpds"], zone: str) -> Ranking:
    labels: Counter[str] = Counter()
    written = priority_labels(pl.Series(list(counts), dtype=pl.String), codes)
    for name, rows in zip(written, counts.values(), strict=True):
        labels[re.sub(r"^(\d+)\.0$", r"\1", name)] += rows
    ranking = rank_values(
        labels, american=zone.startswith(("America/", "US/")), mpds=codes == "mpds"
    )
    if ranking.share >= 0.6:
        return ranking
    # Nothing says which is the most urgent, so none is favoured until the user does.
    return Ranking(dict.fromkeys(sorted(labels)[:100], 1), "", 1)


def _call_types(counts: Counter[str]) -> dict[str, Any]:
    medical = set(matching(counts, vocabulary.MEDICAL))
    clinical = set(matching(counts, vocabulary.CLINICAL))
    # "Medical alert alarm" and "EMS: fire stand-by" are medical; "Fire: EMS assist" is not.
    leading = {value for value in medical if re.match(vocabulary.MEDICAL, words(value))}
    other = set(matching(counts, vocabulary.NOT_MEDICAL)) - leading - clinical

    def rows(types: set[str]) -> int:
        return sum(counts[value] for value in types)

    rest = counts.total() - rows(other)
    if not rest or rows(other) < _MIXED_SHARE * counts.total():
        named_medical = rows(leading) > 0.6 * counts.total() and len(leading) <= 3
        if not (other and named_medical):
            return {}
    if rows(medical - other) >= rest / 2:  # the log has a type for medical calls as such
        return {"medical_types": sorted((medical | clinical) - other)}
    return {"skip_types": sorted(other)}
