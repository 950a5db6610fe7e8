import re
from dataclasses import replace
from datetime import date

import pytest
from reference.report_cases import HOSTILE, scale_responses, text_of

from emsplan.core.comparison import compare
from emsplan.core.strategy import Strategy
from emsplan.core.tactics import Posting, Table, Tactics
from emsplan.ingest.files.strategies import strategy_from
from emsplan.report.relocation import render_compliance_sheet
from emsplan.report.sheets import DaySheet, make_day_sheet, render_day_sheet


def wednesday(roster, order, names, changes):
    rows = [
        dict(zip(("crew", "station", "start", "hours", "days"), row, strict=True)) for row in roster
    ]
    crews = strategy_from({"roster": rows}, list(names)).roster
    strategy = Strategy(
        crews, tactics=Tactics(None, {}, posting=Posting(), table=Table(order, 8, 5))
    )
    return DaySheet("", date(2025, 3, 5), strategy, names, changes, date(2025, 3, 4))


def page_of(sheet):
    return render_day_sheet(sheet)["day-sheet.html"].decode()


def test_it_lists_the_crews_of_that_day_with_station_2_before_station_10():
    roster = [
        ("Always", "10", "00:00", 24, ""),
        ("Days", "2", "07:00", 12, "Mon-Fri"),
        ("Nights", "2", "19:00", 12, ""),
        ("Tuesday", "3", "20:00", 10, "Tue"),
        ("Long", "4", "08:00", 72, "Mon"),
        ("Weekend", "5", "07:00", 12, "Sat Sun"),
    ]
    names, moved = (
        {str(n): f"Station {n}" for n in range(1, 11)},
        "Move 1 unit from Station 1 to Station 2.",
    )
    text = text_of(page_of(wednesday(roster, ("10", "2", "Lay-by", "10"), names, [moved])))
    assert text.startswith("Day sheet, Wednesday 5 Mar 2025")
    assert "since the plan for 4 Mar 2025 Move 1 unit from Station 1 to Station 2." in text
    assert (
        "Who stands where 1 Station 2 Days 07:00–19:00 1 Station 2 Nights 19:00–07:00 "
        "1 Station 3 Tuesday until 06:00 1 Station 4 Long all day 1 Station 10 Always all day "
        "Who is sent Send each call the nearest free unit."
    ) in text
    assert "within 5 km. 1 Station 10 2 Station 2 3 Lay-by 4 Station 10 unit 2" in text


def test_its_figures_are_those_of_the_printed_table_and_names_stay_text(plan):
    before = plan.comparison.before
    on_paper = compare(before, scale_responses(before, 0.9))
    page = page_of(make_day_sheet(replace(plan, on_paper=on_paper)))
    text, gain = text_of(page), on_paper.gain[1]
    assert (
        f"{100 * gain.value:+.1f} ({100 * gain.low:+.1f} to {100 * gain.high:+.1f}) points" in text
    )
    assert "goes back to its own station" in text and HOSTILE[0] in text
    assert "<script" not in page and "<b>County" not in page


def test_the_compliance_sheet_has_a_title_and_is_not_taken_for_the_plan(relocation):
    text = text_of(render_compliance_sheet(relocation)["compliance.html"])
    assert text.startswith("Compliance table, from calls up to 16 Mar 2025")
    assert "This is not the day’s plan" in text and "moves a day" in text
    assert f"1 {relocation.names[relocation.compliance_order[0]]} 2" in text


N_IN_EMS = """() => {
    const pen = document.createElement("canvas").getContext("2d");
    pen.font = `100px ${getComputedStyle(document.body).fontFamily}`;
    return pen.measureText("n").width / 100;
}"""


@pytest.mark.parametrize("crews", [16, 25, 50])
def test_it_prints_on_one_page(browser, crews):
    roster = [(f"Medic {n}", str(n), "07:00", 12, "") for n in range(1, crews + 1)]
    names = {row[1]: f"EMS Station {row[1]} - Great Neck" for row in roster}
    move = "Move 1 unit from EMS Station 14 - Virginia Beach to EMS Station 8 - Great Neck."
    sheet = wednesday(roster, tuple(names), names, [move] * (crews // 8 + 4))
    sheet = replace(sheet, figures="Simulated on 56 days. " * 30)
    page = browser.new_page()
    page.set_content(page_of(sheet))
    if crews > 25 and page.evaluate(N_IN_EMS) > 0.6:
        pytest.skip("a full sheet needs a font as narrow as Arial: install fonts-liberation")
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) == 1
    page.close()
