"""report.html for a relocation study."""

from collections.abc import Sequence

from emsplan.report import charts
from emsplan.report.charts import BLUE, GREEN, ORANGE, Chart, Trace
from emsplan.report.page import render_study
from emsplan.report.relocation import RelocationReport
from emsplan.report.sheets import list_table_lines, render_compliance_sheet
from emsplan.studies.relocation import PolicyTrial
from emsplan.studies.splits import Part
from emsplan.wording import count, gain_text

_STYLES = {
    "poisson-risk": (BLUE, "circle"),
    "dmexclp": (ORANGE, "square"),
    "compliance": (GREEN, "diamond"),
}
_STARTS = {
    "optimised": "the optimised fixed plan",
    "proportional": "units in proportion to demand",
    "historical": "each day’s units as the log shows them",
}


def render_relocation(report: RelocationReport) -> dict[str, bytes]:
    return render_compliance_sheet(report) | render_study(
        "relocation.html",
        report,
        gain_charts=[_draw_gains(report, "validation"), _draw_gains(report, "test")],
        table=list_table_lines(report.compliance_order, report.names),
        starts=_STARTS,
    )


def _draw_gains(report: RelocationReport, part: Part) -> Chart | None:
    """Draw every setting's gain against its moves, and each policy's best with its interval."""

    def dots(name: str, shown: Sequence[PolicyTrial], colour: str, symbol: str, size: int) -> Trace:
        moves = [each.score(part).cost.moves for each in shown]
        gains = charts.percents(each.gain(part) for each in shown)
        hover = [f"{each.setting}: {gain_text(each.gain(part))} points" for each in shown]
        return charts.dots(name, moves, gains, colour, hover, symbol, size)

    data = []
    for best in report.best:
        if best.trial is not best.fixed and report.priority in best.score(part).kpi.by_priority:
            colour, symbol = _STYLES[best.method]
            tried = [each for each in report.sweeps["optimised"] if each.method == best.method]
            data.append(dots("", tried, colour, f"{symbol}-open", 7))
            top = dots(best.method, [best], colour, symbol, 11)
            data.append(charts.with_intervals(top, [best.gain(part)], "y"))
    layout = {
        "xaxis": charts.axis("Moves a day", rangemode="tozero"),
        "yaxis": charts.gain_axis(f"Gain in priority {report.priority} on time, points"),
    }
    title = f"On {count(len(getattr(report.split, part)), f'{part} day')}"
    return Chart(title, data, layout, 320) if data else None
