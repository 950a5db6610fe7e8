"""Which calls and units `init` proposes to count, and how many each reading leaves."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from emsplan.calls.recognise import nemsis, vocabulary
from emsplan.calls.recognise.columns import matching
from emsplan.calls.recognise.priorities import MPDS
from emsplan.calls.recognise.survey import Survey
from emsplan.errors import InputError
from emsplan.files.names import split_header, split_words
from emsplan.wording import percent

# An ambulance log has its own few fire stand-bys. Only above this share is it a mixed log.
_MIXED_SHARE = 0.05
# Fire dispatch has codes of the same form as MPDS, with higher protocol numbers.
_MEDICAL_PROTOCOLS, _FIRE_PROTOCOLS = range(1, 50), range(51, 90)
_MANY = 0.1  # a filter that drops this share of the calls is one to look at


@dataclass
class Notes:
    assumed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, sentence: str, *, weighty: bool) -> None:
        (self.warnings if weighty else self.assumed).append(sentence)


def propose_filters(values: Mapping[str, Counter[str]]) -> dict[str, Any]:
    """Keys of [calls], from the rows of each value in each kind of column."""
    filters = _call_types(values.get("call_type", Counter()))
    units = values.get("unit_type", Counter())
    ambulances = set(matching(units, vocabulary.AMBULANCE))
    others = set(matching(units, vocabulary.NOT_AMBULANCE))
    if others and (kept := (ambulances - others) or (set(units) - others)):
        filters["ambulance_types"] = sorted(kept)
    if advanced := matching(values.get("advanced", ()), vocabulary.IS_ADVANCED):
        filters["advanced_values"] = sorted(advanced)
    return filters


def choose_call_type(whole: Survey, candidates: Sequence[str], notes: Notes) -> str | None:
    """The column that says what a unit was sent to. What it found there is a last resort."""
    values = {column: whole.values(column) for column in candidates}
    outcomes = [column for column in candidates if _is_outcome(column, values[column])]
    sent = [column for column in candidates if column not in outcomes]
    medical = [column for column in sent if _medical(values[column])]
    mixed = [column for column in sent if matching(values[column], vocabulary.NOT_MEDICAL)]
    # A false alarm was a call all the same. Only real fires show that other work is mixed in.
    fires = [c for c in outcomes if _share(values[c], vocabulary.FIRE) >= _MIXED_SHARE / 2]
    plain = [c for c in sent if re.search(vocabulary.CALL_TYPE[0], split_header(c))]
    known = "|".join((vocabulary.MEDICAL, vocabulary.CLINICAL, vocabulary.NOT_MEDICAL))
    both = sorted(
        set(medical) & set(mixed),
        key=lambda c: (-round(_share(values[c], known), 1), sent.index(c)),
    )
    ordered = [*both, *medical, *mixed, *fires, *plain]
    chosen = ordered[0] if ordered else None
    sizes = {c: whole.size(_kept(whole, c, _call_types(values[c]))) for c in candidates}
    size = sizes[chosen] if chosen else whole.size()
    for other in (column for column in candidates if sizes[column] != size):
        taken = f"By {chosen}, which is used," if chosen else "With no filter"
        nature = ", which looks like an outcome and is not used," if other in outcomes else ""
        notes.add(
            f"{taken} there are {whole.counted(size)} to plan for; by {other}{nature} there would "
            f"be {sizes[other]:,}. To use it, run init again with --force --column "
            f'call_type="{other}".',
            weighty=abs(sizes[other] - size) > _MANY * size,
        )
    if chosen in outcomes:
        notes.warnings.append(
            f"{chosen} looks like an outcome, but nothing else tells fires from medical calls. "
            "Medical calls that were cancelled may be left out with the fires."
        )
    return chosen


def require_medical(whole: Survey, column: str, name: str) -> None:
    values = whole.values(column)
    if not _medical(values) and _share(values, vocabulary.NOT_MEDICAL) >= 0.5:
        raise InputError(
            f"{name} seems to have no medical calls: its {column} is "
            f"{listed_values([value for value, _ in values.most_common()])}. Export the medical "
            "calls, or add --all-calls to plan for these as they are."
        )


def counted_rows(whole: Survey, calls: Mapping[str, Any], notes: Notes) -> pl.Series | None:
    """The medical rows, where there is a filter. Says what each filter drops."""
    columns, total = calls["columns"], whole.size()
    medical = _kept(whole, columns.get("call_type"), calls)
    size = whole.size(medical)
    meanings = {"medical_types": "Only these are medical", "skip_types": "These are not medical"}
    for key in (key for key in meanings if key in calls):
        types = whole.values(columns["call_type"]).most_common()
        rest = listed_values([value for value, _ in types if value not in calls[key]])
        notes.add(
            f"{meanings[key]} calls: {columns['call_type']} = {listed_values(calls[key])} "
            f"(calls.{key}). That drops {total - size:,} of {whole.counted(total)} "
            f"({percent(total - size, total)}) and keeps {size:,}. "
            f"{'Dropped' if key == 'medical_types' else 'Kept'}: {rest or 'those with no type'}.",
            weighty=total - size > _MANY * total,
        )
    if kinds := calls.get("ambulance_types"):
        served = whole.having(columns["unit_type"], kinds)
        lost = size - whole.size(served if medical is None else served & medical)
        notes.add(
            f"Only these are ambulances: {columns['unit_type']} = {listed_values(kinds)} "
            f"(calls.ambulance_types). That drops {lost:,} of {whole.counted(size)} "
            f"({percent(lost, size)}), to which none was sent.",
            weighty=lost > _MANY * size,
        )
    if marks := calls.get("advanced_values"):
        cells = whole.categories[columns["advanced"]]
        empty = cells.null_count() if "status" not in columns else 0
        blank = f" {percent(empty, len(cells))} of the rows have no value, and count as basic."
        notes.assumed.append(
            f"These mark an advanced unit: {columns['advanced']} = {listed_values(marks)} "
            f"(calls.advanced_values).{blank if empty else ''}"
        )
    for role, keys, kind in (
        ("unit_type", ("ambulance_types",), "an ambulance"),
        ("call_type", ("medical_types", "skip_types"), "medical"),
    ):
        if len(whole.values(columns.get(role))) > 1 and not any(key in calls for key in keys):
            notes.assumed.append(
                f"Every {columns[role]} counts as {kind}. To change that, set calls.{keys[0]}."
            )
    return medical


def listed_values(values: Sequence[str]) -> str:
    more = f" and {len(values) - 6} more" if len(values) > 6 else ""
    return ", ".join(map(nemsis.explained, values[:6])) + more


def _kept(whole: Survey, column: str | None, filters: Mapping[str, Any]) -> pl.Series | None:
    if column and "medical_types" in filters:
        return whole.having(column, set(filters["medical_types"]))
    if column and "skip_types" in filters:
        return ~whole.having(column, set(filters["skip_types"]))
    return None


def _share(counts: Counter[str], pattern: str) -> float:
    return sum(counts[value] for value in matching(counts, pattern)) / max(1, counts.total())


def _medical(counts: Counter[str]) -> bool:
    named = matching(counts, f"{vocabulary.MEDICAL}|{vocabulary.CLINICAL}")
    return bool(named) or bool(_coded(counts, _MEDICAL_PROTOCOLS))


def _coded(values: Iterable[str], protocols: range) -> set[str]:
    codes = {value: found[0] for value in values if (found := re.search(MPDS, value))}
    return {v for v, code in codes.items() if int(re.findall(r"\d+", code)[0]) in protocols}


def _is_outcome(column: str, counts: Counter[str]) -> bool:
    kinds = {
        found[1] for value in counts if (found := re.search(vocabulary.OUTCOME, split_words(value)))
    }
    plain = len(kinds) >= 2 and _share(counts, vocabulary.OUTCOME) >= 0.02
    return plain or bool(re.search(vocabulary.OUTCOME_NAME, split_header(column)))


def _call_types(counts: Counter[str]) -> dict[str, Any]:
    if matching(counts, r"^(emergency|911) response (primary|scene)"):  # NEMSIS types of service
        idle = matching(counts, nemsis.NO_PATIENT)
        return {"skip_types": sorted(idle)} if idle else {}
    medical = set(matching(counts, vocabulary.MEDICAL))
    clinical = set(matching(counts, vocabulary.CLINICAL)) | _coded(counts, _MEDICAL_PROTOCOLS)
    # "Medical alert alarm" and "EMS: fire stand-by" are medical; "Fire: EMS assist" is not.
    leading = {value for value in medical if re.match(vocabulary.MEDICAL, split_words(value))}
    other = set(matching(counts, vocabulary.NOT_MEDICAL)) - leading - clinical
    other |= _coded(counts, _FIRE_PROTOCOLS)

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
