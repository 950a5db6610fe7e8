"""The page of `review`, for a monthly board paper."""

from collections.abc import Mapping
from datetime import date

from emsplan.report import charts
from emsplan.report.cells import FEWEST_JUDGED
from emsplan.report.charts import BLUE, GREEN, GREY, ORANGE, PURPLE, Chart
from emsplan.report.page import render
from emsplan.report.words import Answer, Json, Tile
from emsplan.review.causes import CAUSES
from emsplan.review.performance import NO_POSITION
from emsplan.wording import count, meets, minutes, percent, target_text

_STYLES = (
    (BLUE, "solid", "circle"),
    (GREEN, "dash", "square"),
    (PURPLE, "dot", "diamond"),
    (GREY, "dash", "circle"),
)


def render_review(review: Json) -> dict[str, bytes]:
    months = {
        f"{date.fromisoformat(f'{month}-01'):%b %Y}": kpi
        for month, kpi in review["by_month"].items()
    }
    areas = {review["area_names"][area]: kpi for area, kpi in review["by_area"].items()}
    top = next(iter(review["targets"]))
    judged = {name: kpi for name, kpi in areas.items() if _share(kpi, top) is not None}
    return render(
        "review.html",
        review=review,
        answer=answer(review),
        causes=CAUSES,
        cause_chart=_causes(review, top),
        month_chart=_course(review, "month", months),
        hour_chart=_course(review, "hour", review["by_hour"]),
        months=months,
        areas=dict(sorted(judged.items(), key=lambda item: _share(item[1], top) or 0)),
        unnamed=len(areas) - len(judged),
        fewest=FEWEST_JUDGED,
        meets=meets,
        target_text=target_text,
    )


def answer(review: Json) -> Answer:
    top = next(iter(review["targets"]))
    observed, targets = review["observed"]["by_priority"], review["targets"]
    met = {p: meets(observed[p], target) for p, target in targets.items()}
    tiles = [
        Tile(
            percent(observed[p]["on_time"], observed[p]["calls"]),
            f"of {count(observed[p]['calls'], f'priority {p} call')} on time, "
            f"with a mean of {minutes(observed[p]['mean_min'])} min",
            f"Target: {target_text(target)}",
            "met" if met[p] else "missed",
            "good" if met[p] else "bad",
        )
        for p, target in targets.items()
    ]
    missed = [p for p in met if not met[p]]
    action = "Every target was met"
    if missed:
        action = (
            f"Priority {missed[0]} missed its target"
            if len(missed) == 1
            else f"Priorities {', '.join(missed[:-1])} and {missed[-1]} missed their targets"
        )
    sentence = (
        f"Of {count(review['observed']['calls'], 'call')}, {review['late']:,} were reached late."
    )
    cause, cost = max(review["cost_by_priority"][top].items(), key=lambda item: item[1])
    if cost:
        sentence += f" The largest cause for priority {top} cost it {100 * cost:.1f} points: "
        sentence += f"{CAUSES[cause].lower()}."
    shares = {
        review["area_names"][area]: share
        for area, kpi in review["by_area"].items()
        if area != NO_POSITION and (share := _share(kpi, top)) is not None
    }
    if len(shares) > 1:
        worst = min(shares, key=shares.__getitem__)
        sentence += f" Worst served was {worst}, with {percent(shares[worst])} of priority {top} "
        sentence += "on time."
    return Answer(action, sentence, tiles)


def _causes(review: Json, top: str) -> Chart:
    costs = dict(sorted(review["cost_by_priority"][top].items(), key=lambda item: -item[1]))
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": charts.rounded(costs.values(), 100),
        "y": list(range(len(costs))),
        "marker": {"color": ORANGE},
        "hovertemplate": "%{x:.1f} points<extra></extra>",
    }
    axis = charts.axis("Points of calls on time")
    return charts.row_chart(
        f"What each cause cost priority {top}", [CAUSES[c] for c in costs], [bars], axis
    )


def _course(review: Json, by: str, groups: Mapping[str, Json]) -> Chart | None:
    """A line for each priority, across months or hours."""
    if len(groups) < 2:
        return None
    steps, data = range(len(groups)), []
    for priority, (colour, dash, symbol) in zip(review["targets"], _STYLES, strict=False):
        shares = [_share(kpi, priority) for kpi in groups.values()]
        if any(share is not None for share in shares):
            line = charts.line(
                f"Priority {priority}",
                steps,
                charts.rounded(shares, 100),
                colour,
                "%{customdata}: %{y:.1f}%",
                dash=dash,
                symbol=symbol,
            )
            data.append(line | {"customdata": list(groups)})
    goal = 100 * next(iter(review["targets"].values()))["share"]
    data.append(charts.target_line(f"{goal:g}%", [0, steps[-1]], [goal] * 2))
    ticks = list(steps[:: -(-len(groups) // 5)])
    layout = {
        "xaxis": charts.axis("", tickvals=ticks, ticktext=[list(groups)[tick] for tick in ticks]),
        "yaxis": charts.percent_axis("Calls on time"),
    }
    return Chart(f"Calls on time by {by}", data, layout, 300) if data[1:] else None


def _share(kpi: Json, priority: str) -> float | None:
    figures = kpi["by_priority"].get(priority)
    return (
        figures["on_time"] / figures["calls"]
        if figures and figures["calls"] >= FEWEST_JUDGED
        else None
    )
