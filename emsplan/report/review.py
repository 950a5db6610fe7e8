"""The page of `review`, for a monthly board paper."""

from collections.abc import Mapping
from datetime import date

from emsplan.report import charts
from emsplan.report.breakdown import FEWEST_JUDGED
from emsplan.report.charts import BLUE, GREEN, GREY, ORANGE, PURPLE, Chart
from emsplan.report.page import render
from emsplan.report.tables import Cell, Row
from emsplan.report.verdict import Answer, Tile
from emsplan.settings.fleet import TargetSettings
from emsplan.studies.review import CAUSES, NO_POSITION, Performance, Review
from emsplan.wording import count, join_with_and, minutes, percent

_STYLES = (
    (BLUE, "solid", "circle"),
    (GREEN, "dash", "square"),
    (PURPLE, "dot", "diamond"),
    (GREY, "dash", "circle"),
)
_CLOCK_STARTS = {"call": "", "dispatch": " of dispatch", "en_route": " of setting off"}


def render_review(review: Review) -> dict[str, bytes]:
    months = {
        f"{date.fromisoformat(f'{month}-01'):%b %Y}": each
        for month, each in review.by_month.items()
    }
    areas = rank_groups(review.by_area, review.priority)
    return render(
        "review.html",
        review=review,
        answer=answer_review(review),
        causes=_tabulate_causes(review),
        cause_chart=_draw_causes(review),
        month_chart=_draw_shares(review, "month", months),
        hour_chart=_draw_shares(review, "hour", review.by_hour),
        months=_tabulate(review, "Month", months),
        areas=_tabulate(review, "Area", {review.area_names[a]: review.by_area[a] for a in areas}),
        unnamed=len(review.by_area) - len(areas),
    )


def answer_review(review: Review) -> Answer:
    kpi, missed, priority = review.observed.kpi, sorted(review.observed.missed), review.priority
    tiles = [
        Tile(
            percent(figures.on_time, figures.calls),
            f"of {count(figures.calls, f'priority {p} call')} on time, "
            f"with a mean of {minutes(figures.mean_min)} min",
            f"Target: {describe_target(review.targets[p])}",
            "missed" if p in missed else "met",
            "bad" if p in missed else "good",
        )
        for p, figures in kpi.by_priority.items()
    ]
    action = "Every target was met"
    if len(missed) == 1:
        action = f"Priority {missed[0]} missed its target"
    elif missed:
        action = f"Priorities {join_with_and([str(p) for p in missed])} missed their targets"
    late = kpi.overall.calls - kpi.overall.on_time
    sentence = f"Of {count(kpi.overall.calls, 'call')}, {late:,} were reached late."
    cause, cost = max(review.late_shares(priority).items(), key=lambda item: item[1])
    if cost:
        sentence += f" The largest cause for priority {priority} cost it {100 * cost:.1f} points: "
        sentence += f"{CAUSES[cause].lower()}."
    areas = rank_groups(review.by_area, priority)
    areas.pop(NO_POSITION, None)
    if len(areas) > 1:
        worst, share = next(iter(areas.items()))
        sentence += f" Worst served was {review.area_names[worst]}, with {percent(share)} of "
        sentence += f"priority {priority} on time."
    return Answer(action, sentence, tiles)


def describe_target(target: TargetSettings) -> str:
    """Write a target as `90% within 8 min of dispatch, and a mean of 7 min`."""
    start = _CLOCK_STARTS[target.clock_starts]
    mean = f", and a mean of {target.mean_min:g} min" if target.mean_min else ""
    return f"{100 * target.share:g}% within {target.within_min:g} min{start}{mean}"


def rank_groups(groups: Mapping[str, Performance], priority: int) -> dict[str, float]:
    """Give the share on time of each group with enough calls to judge, the lowest first."""
    shares = {
        name: figures.on_time / figures.calls
        for name, group in groups.items()
        if (figures := group.kpi.by_priority.get(priority)) and figures.calls >= FEWEST_JUDGED
    }
    return dict(sorted(shares.items(), key=lambda item: item[1]))


def _tabulate(review: Review, title: str, groups: Mapping[str, Performance]) -> list[Row]:
    rows: list[Row] = [{title: name} for name in groups]
    for row, group in zip(rows, groups.values(), strict=True):
        for priority in review.targets:
            titles = [f"Priority {priority}\n{name}" for name in ("Calls", "On time", "Mean, min")]
            cells: list[Cell | str] = ["–"] * 3
            if (found := group.kpi.by_priority.get(priority)) and found.calls >= FEWEST_JUDGED:
                style = "bad" if priority in group.missed else ""
                share = Cell(percent(found.on_time, found.calls), style)
                cells = [f"{found.calls:,}", share, minutes(found.mean_min)]
            row.update(zip(titles, cells, strict=True))
    return rows


def _tabulate_causes(review: Review) -> list[Row]:
    rows: list[Row] = [{"Late calls, and points": name} for name in CAUSES.values()]
    for priority, late in review.causes.items():
        for row, (cause, share) in zip(rows, review.late_shares(priority).items(), strict=True):
            row[f"Priority {priority}"] = Cell(f"{late[cause]:,}", note=f"{100 * share:.1f} points")
    return rows


def _draw_causes(review: Review) -> Chart:
    costs = dict(sorted(review.late_shares(review.priority).items(), key=lambda item: -item[1]))
    bars = charts.bars("", charts.rounded(costs.values(), 100), range(len(costs)), ORANGE)
    bars |= {"orientation": "h", "hovertemplate": "%{x:.1f} points<extra></extra>"}
    axis = charts.axis("Points of calls on time")
    title = f"What each cause cost priority {review.priority}"
    return charts.row_chart(title, [CAUSES[cause] for cause in costs], [bars], axis)


def _draw_shares(review: Review, by: str, groups: Mapping[str, Performance]) -> Chart | None:
    """Draw a line for each priority, across months or hours."""
    if len(groups) < 2:
        return None
    steps, data = range(len(groups)), []
    for priority, (colour, dash, symbol) in zip(review.targets, _STYLES, strict=False):
        if shares := rank_groups(groups, priority):
            line = charts.line(
                f"Priority {priority}",
                steps,
                charts.rounded(map(shares.get, groups), 100),
                colour,
                "%{customdata}: %{y:.1f}%",
                dash=dash,
                symbol=symbol,
            )
            data.append(line | {"customdata": list(groups)})
    data.append(charts.target_share_line(review.targets[review.priority].share, 0, steps[-1]))
    ticks = list(steps[:: -(-len(groups) // 5)])
    x_axis = charts.axis("", tickvals=ticks, ticktext=[list(groups)[tick] for tick in ticks])
    y_axis = charts.percent_axis("Calls on time")
    return Chart(f"Calls on time by {by}", data, x_axis, y_axis, 300) if data[1:] else None
