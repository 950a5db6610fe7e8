"""Propose filters, priorities and a fallback call time, and say how many calls each affects."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import polars as pl

from emsplan.errors import InputError
from emsplan.ingest.files.names import split_header, split_words
from emsplan.ingest.recognise import nemsis, vocabulary
from emsplan.ingest.recognise.columns import match_values
from emsplan.ingest.recognise.priorities import (
    MPDS,
    Ranking,
    extract_priority_labels,
    rank_determinants,
    rank_values,
)
from emsplan.ingest.recognise.sampling import Survey
from emsplan.wording import count, join_first, percent

# An ambulance log has a few fire stand-bys. It counts as a mixed log only above this share.
_MIXED_SHARE = 0.05
# Fire dispatch has codes of the same form as MPDS, with higher protocol numbers.
_MEDICAL_PROTOCOLS, _FIRE_PROTOCOLS = range(1, 50), range(51, 90)
_LARGE_SHARE = 0.1  # a filter that drops this share of the calls gets a warning


@dataclass
class Notes:
    """These sentences tell the user what `init` assumed and what needs checking."""

    assumed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, sentence: str, *, warn: bool) -> None:
        (self.warnings if warn else self.assumed).append(sentence)


def propose_filters(values: Mapping[str, Counter[str]]) -> dict[str, Any]:
    """Propose keys of [calls]. `values` counts the rows of each value, for each role."""
    filters = _propose_type_filter(values.get("call_type", Counter()))
    units = values.get("unit_type", Counter())
    ambulances = set(match_values(units, vocabulary.AMBULANCE))
    others = set(match_values(units, vocabulary.NOT_AMBULANCE))
    if others and (kept := (ambulances - others) or (set(units) - others)):
        filters["ambulance_types"] = sorted(kept)
    if advanced := match_values(values.get("advanced", ()), vocabulary.IS_ADVANCED):
        filters["advanced_values"] = sorted(advanced)
    return filters


def choose_call_type(survey: Survey, candidates: Sequence[str], notes: Notes) -> str | None:
    """Choose the column that says what a unit was sent to. An outcome column is a last resort."""
    values = {column: survey.count_values(column) for column in candidates}
    outcomes = [column for column in candidates if _is_outcome(column, values[column])]
    sent = [column for column in candidates if column not in outcomes]
    medical = [column for column in sent if _has_medical_types(values[column])]
    mixed = [column for column in sent if match_values(values[column], vocabulary.NOT_MEDICAL)]
    # A false alarm was a call all the same. Only real fires show that other work is mixed in.
    fires = [c for c in outcomes if _measure_share(values[c], vocabulary.FIRE) >= _MIXED_SHARE / 2]
    plain = [c for c in sent if re.search(vocabulary.CALL_TYPE[0], split_header(c))]
    known = "|".join((vocabulary.MEDICAL, vocabulary.CLINICAL, vocabulary.NOT_MEDICAL))
    both = sorted(
        set(medical) & set(mixed),
        key=lambda c: (-round(_measure_share(values[c], known), 1), sent.index(c)),
    )
    ordered = [*both, *medical, *mixed, *fires, *plain]
    chosen = ordered[0] if ordered else None
    sizes = {
        c: survey.count_calls(_apply_type_filter(survey, c, _propose_type_filter(values[c])))
        for c in candidates
    }
    size = sizes[chosen] if chosen else survey.count_calls()
    for other in (column for column in candidates if sizes[column] != size):
        taken = f"By {chosen}, which is used," if chosen else "With no filter"
        nature = ", which looks like an outcome and is not used," if other in outcomes else ""
        notes.add(
            f"{taken} there are {survey.format_count(size)} to plan for; by {other}{nature} "
            f"there would be {sizes[other]:,}. To use it, run init again with --force --column "
            f'call_type="{other}".',
            warn=abs(sizes[other] - size) > _LARGE_SHARE * size,
        )
    if chosen in outcomes:
        notes.warnings.append(
            f"{chosen} looks like an outcome, but nothing else tells fires from medical calls. "
            "Medical calls that were cancelled may be left out with the fires."
        )
    return chosen


def require_medical(survey: Survey, column: str, name: str) -> None:
    values = survey.count_values(column)
    if not _has_medical_types(values) and _measure_share(values, vocabulary.NOT_MEDICAL) >= 0.5:
        raise InputError(
            f"{name} seems to have no medical calls: its {column} is "
            f"{format_values([value for value, _ in values.most_common()])}. Export the medical "
            "calls, or add --all-calls to plan for these as they are."
        )


def report_filters(survey: Survey, calls: Mapping[str, Any], notes: Notes) -> pl.Series | None:
    """Note what each filter drops. Return a mask of the medical rows, or None if all count."""
    columns, total = calls["columns"], survey.count_calls()
    medical = _apply_type_filter(survey, columns.get("call_type"), calls)
    size = survey.count_calls(medical)
    meanings = {"medical_types": "Only these are medical", "skip_types": "These are not medical"}
    for key in (key for key in meanings if key in calls):
        types = survey.count_values(columns["call_type"]).most_common()
        rest = format_values([value for value, _ in types if value not in calls[key]])
        notes.add(
            f"{meanings[key]} calls: {columns['call_type']} = {format_values(calls[key])} "
            f"(calls.{key}). That drops {total - size:,} of {survey.format_count(total)} "
            f"({percent(total - size, total)}) and keeps {size:,}. "
            f"{'Dropped' if key == 'medical_types' else 'Kept'}: {rest or 'those with no type'}.",
            warn=total - size > _LARGE_SHARE * total,
        )
    if kinds := calls.get("ambulance_types"):
        served = survey.select_rows(columns["unit_type"], kinds)
        lost = size - survey.count_calls(served if medical is None else served & medical)
        notes.add(
            f"Only these are ambulances: {columns['unit_type']} = {format_values(kinds)} "
            f"(calls.ambulance_types). That drops {lost:,} of {survey.format_count(size)} "
            f"({percent(lost, size)}), to which none was sent.",
            warn=lost > _LARGE_SHARE * size,
        )
    if marks := calls.get("advanced_values"):
        cells = survey.categories[columns["advanced"]]
        empty = cells.null_count() if "status" not in columns else 0
        blank = f" {percent(empty, len(cells))} of the rows have no value, and count as basic."
        notes.assumed.append(
            f"These mark an advanced unit: {columns['advanced']} = {format_values(marks)} "
            f"(calls.advanced_values).{blank if empty else ''}"
        )
    for role, keys, kind in (
        ("unit_type", ("ambulance_types",), "an ambulance"),
        ("call_type", ("medical_types", "skip_types"), "medical"),
    ):
        if len(survey.count_values(columns.get(role))) > 1 and calls.keys().isdisjoint(keys):
            notes.assumed.append(
                f"Every {columns[role]} counts as {kind}. To change that, set calls.{keys[0]}."
            )
    return medical


def format_values(values: Sequence[str]) -> str:
    return join_first([nemsis.describe_code(value) for value in values], 6)


def _apply_type_filter(
    survey: Survey, column: str | None, filters: Mapping[str, Any]
) -> pl.Series | None:
    """Return a mask of the rows that the call type filter keeps, or None if there is no filter."""
    if column and "medical_types" in filters:
        return survey.select_rows(column, set(filters["medical_types"]))
    if column and "skip_types" in filters:
        return ~survey.select_rows(column, set(filters["skip_types"]))
    return None


def _measure_share(counts: Counter[str], pattern: str) -> float:
    return sum(counts[value] for value in match_values(counts, pattern)) / max(1, counts.total())


def _has_medical_types(counts: Counter[str]) -> bool:
    named = match_values(counts, f"{vocabulary.MEDICAL}|{vocabulary.CLINICAL}")
    return bool(named) or bool(_select_by_protocol(counts, _MEDICAL_PROTOCOLS))


def _select_by_protocol(values: Iterable[str], protocols: range) -> set[str]:
    codes = {value: found[0] for value in values if (found := re.search(MPDS, value))}
    return {v for v, code in codes.items() if int(re.findall(r"\d+", code)[0]) in protocols}


def _is_outcome(column: str, counts: Counter[str]) -> bool:
    kinds = {
        found[1] for value in counts if (found := re.search(vocabulary.OUTCOME, split_words(value)))
    }
    plain = len(kinds) >= 2 and _measure_share(counts, vocabulary.OUTCOME) >= 0.02
    return plain or bool(re.search(vocabulary.OUTCOME_NAME, split_header(column)))


def _propose_type_filter(counts: Counter[str]) -> dict[str, Any]:
    if match_values(counts, nemsis.EMERGENCY_SERVICE):
        idle = match_values(counts, nemsis.NO_PATIENT)
        return {"skip_types": sorted(idle)} if idle else {}
    medical = set(match_values(counts, vocabulary.MEDICAL))
    clinical = set(match_values(counts, vocabulary.CLINICAL))
    clinical |= _select_by_protocol(counts, _MEDICAL_PROTOCOLS)
    # "Medical alert alarm" and "EMS: fire stand-by" are medical; "Fire: EMS assist" is not.
    leading = {value for value in medical if re.match(vocabulary.MEDICAL, split_words(value))}
    other = set(match_values(counts, vocabulary.NOT_MEDICAL)) - leading - clinical
    other |= _select_by_protocol(counts, _FIRE_PROTOCOLS)

    def count_rows(types: set[str]) -> int:
        return sum(counts[value] for value in types)

    rest = counts.total() - count_rows(other)
    if not rest or count_rows(other) < _MIXED_SHARE * counts.total():
        named_medical = count_rows(leading) > 0.6 * counts.total() and len(leading) <= 3
        if not (other and named_medical):
            return {}
    if count_rows(medical - other) >= rest / 2:  # the log has a type for medical calls as such
        return {"medical_types": sorted((medical | clinical) - other)}
    return {"skip_types": sorted(other)}


def propose_priorities(
    counts: Counter[str], codes: Literal["plain", "mpds"], time_zone: str
) -> Ranking:
    labels: Counter[str] = Counter()
    for value, label in _label_priorities(counts, codes).items():
        labels[label] += counts[value]
    american = time_zone.startswith(("America/", "US/"))
    ranking = rank_values(labels, american=american, mpds=codes == "mpds")
    if ranking.share >= 0.6:
        return ranking
    if codes == "mpds" and (coded := rank_determinants(labels)).priorities:
        return coded
    # Nothing shows which value is the most urgent, so all are one class until the user ranks them.
    return Ranking(dict.fromkeys(sorted(labels)[:100], 1), "", 1)


def compare_priorities(
    survey: Survey, columns: Sequence[str], medical: pl.Series | None, time_zone: str, notes: Notes
) -> None:
    """Note the size of priority 1 by each column. The first of `columns` is the chosen one."""

    def count_priority_1(column: str) -> int:
        counts = survey.count_values(column, medical)
        coded = sum(rows for value, rows in counts.items() if re.search(MPDS, value))
        codes: Literal["plain", "mpds"] = "mpds" if coded > counts.total() / 10 else "plain"
        ranks = propose_priorities(counts, codes, time_zone).priorities
        first = {
            v for v, label in _label_priorities(counts, codes).items() if ranks.get(label) == 1
        }
        rows = survey.select_rows(column, first)
        return survey.count_calls(rows if medical is None else rows & medical)

    if others := [f"{column} ({count_priority_1(column):,})" for column in columns[1:]]:
        notes.assumed.append(
            f"By {columns[0]}, priority 1 has {survey.format_count(count_priority_1(columns[0]))}. "
            f"{', '.join(others)} may also hold the priority. To use one, run init again with "
            "--force --column priority=NAME."
        )


def compare_ids(survey: Survey, notes: Notes) -> None:
    """Note any other column of ids that would give a different number of incidents."""
    sizes = {ids.name: ids.drop_nulls().n_unique() + ids.null_count() for ids in survey.ids}
    for chosen, size in list(sizes.items())[:1]:
        for other in (column for column in sizes if sizes[column] != size):
            notes.add(
                f"By {chosen}, which is used, the log has {count(size, 'incident')}; by {other} it "
                f"would have {sizes[other]:,}. To use it, run init again with --force --column "
                f'call="{other}".',
                warn=abs(sizes[other] - size) > 0.02 * size,
            )


def propose_fallback_time(survey: Survey, notes: Notes) -> str | None:
    """Propose a column for missing call times, if it would save over 1% of the rows."""
    own, *others = survey.timed.get_columns()
    saved = {other.name: int((other & ~own).sum()) for other in others}
    best = next((name for name in saved if saved[name] >= 0.95 * max(saved.values())), None)
    if not best or saved[best] <= 0.01 * len(own):
        return None
    notes.warnings.append(
        f"{own.name} is empty on {percent(saved[best], len(own))} of the rows, and there {best} "
        f"stands for it, so their response times leave out some call handling. That gives "
        f"{survey.format_count(survey.count_calls(own | survey.timed[best]))}; without "
        f"time_otherwise under [calls.columns] there are {survey.count_calls(own):,}."
    )
    return best


def _label_priorities(values: Collection[str], codes: Literal["plain", "mpds"]) -> dict[str, str]:
    """Map each value in the log to its key under [calls.priorities]. `2.0` becomes `2`."""
    labels = extract_priority_labels(pl.Series(list(values), dtype=pl.String), codes)
    return dict(zip(values, labels.str.replace(r"^(\d+)\.0$", "$1"), strict=True))
