"""What every study opens with, on its page and on the terminal."""

from collections.abc import Sequence
from dataclasses import replace

from emsplan.report import words
from emsplan.report.cells import FEWEST_JUDGED
from emsplan.report.json_verdict import in_calls, verdict
from emsplan.report.words import Answer, Json, Tile
from emsplan.wording import (
    FEW_CALLS,
    IntervalJson,
    capital,
    cost_text,
    count,
    listed,
    percent,
    reached_text,
)


def opening(
    study: Json,
    action: str,
    subject: str,
    versus: str,
    share: IntervalJson | None,
    *,
    more: str = "",
    tiles: Sequence[Tile] = (),
    doubt: str | None = None,
    hours_lost: Sequence[str] = (),
) -> Answer:
    """The answer, its cost and who loses, all from the study's one comparison.

    `subject` is what reached `share`. `more` and `tiles` follow the common ones. With no `doubt`,
    the heading doubts any gain that is not clear. `hours_lost` are times of day that lose too.
    """
    comparison, changes = study["comparison"], study["method"] != study["baseline"]
    found, days = (
        verdict(comparison, study["area_names"], versus, FEWEST_JUDGED),
        comparison["days"],
    )
    if hours_lost:
        losers = f"Priority 1 calls {listed(hours_lost)}."
        if found.cautions:
            losers = f"{found.losers} Priority 1 loses {listed(hours_lost)}."
        found = replace(found, losers=losers, cautions=(*found.cautions, "some times of day lose"))
    answer = Answer(action, "The test days had no priority 1 call to score.", [])
    if changes:
        cost, losers = cost_text(comparison, ""), found.losers.removeprefix("Worse off: ")
        answer = replace(answer, cost=capital(cost), losers=losers)
    before, after = (comparison[side]["by_priority"].get("1") for side in ("before", "after"))
    if not (share and before and after):
        return answer

    sentence = (
        f"Simulated on {count(len(days), 'day')} that played no part in the choice, {subject} "
        f"reached {reached_text(study)}"
    )
    if after["calls"] < FEW_CALLS:
        sentence += f", against {before['on_time']} with {versus}" * changes
        return replace(
            answer, sentence=f"{sentence}.", doubt="There are too few calls to judge by."
        )
    target = study["targets"]["1"]
    label = f"of priority 1 calls within {target['within_min']:g} min, simulated"
    shown = [words.share_tile(share, label, target["share"])]
    if not changes:
        return replace(answer, sentence=f"{sentence}. {more}".strip(), tiles=[*shown, *tiles])

    gain = comparison["gain"]["1"]
    sentence += f", against {percent(before['on_time'], before['calls'])} with {versus}. "
    sentence += f"{in_calls(gain, after['calls'], len(days))} {more}"
    doubt = words.doubt(gain, versus) if doubt is None else doubt
    shown += [words.gain_tile(gain, f"against {versus}"), *tiles]
    if found.cautions:
        doubt = f"{doubt} {found.caution}" if doubt else f"The price: {found.caution.lower()}"
        shown = [words.at_a_price(tile) for tile in shown]
    points = f"{shown[1].value} ({shown[1].detail})."
    return replace(answer, sentence=sentence.strip(), tiles=shown, doubt=doubt, gain=points)
