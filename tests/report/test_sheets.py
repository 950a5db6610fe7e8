import json
import re

import pytest
from reference.report_cases import HOSTILE, text_of
from support import ROOT

from emsplan.report.sheets import compliance_sheet, day_sheet

STORED = ROOT / "tests/public/stored/town/plans/2025-02-14/plan.json"


def wednesday(stations, roster, **more):
    sites = {str(n): {"name": str(n), "proposed": False} for n in range(1, stations + 1)}
    rows = [
        dict(zip(("crew", "station", "start", "hours", "days"), row, strict=True)) for row in roster
    ]
    day = {"date": "2025-03-05", "weekday": "Wednesday", "service": "", "warnings": []}
    allocation = {row["station"]: {"units": 1, "reserved": 0} for row in rows}
    return day | {"stations": sites, "allocation": allocation, "roster": rows} | more


def table_of(order):
    rows = [
        {"free": n + 1, "adds": at, "stations": {at: order[: n + 1].count(at)}}
        for n, at in enumerate(order)
    ]
    return {"rows": rows, "rule": "Read down that many lines.", "breaches": []}


def sheet(plan):
    return day_sheet(plan)["day-sheet.html"].decode()


def test_it_lists_the_crews_of_that_day_with_station_2_before_station_10():
    roster = [
        ("Always", "10", "00:00", 24, ""),
        ("Days", "2", "07:00", 12, "Mon-Fri"),
        ("Nights", "2", "19:00", 12, ""),
        ("Tuesday", "3", "20:00", 10, "Tue"),
        ("Long", "4", "08:00", 72, "Mon"),
        ("Weekend", "5", "07:00", 12, "Sat Sun"),
    ]
    since = {"date": "2025-03-04", "changes": ["Move 1 unit from Station 1 to Station 2."]}
    table = table_of(["10", "2", "Lay-by", "10"])
    text = text_of(sheet(wednesday(10, roster, since_last_plan=since, cover_table=table)))
    assert text.startswith("Day sheet, Wednesday 5 Mar 2025")
    assert "since the plan for 4 Mar 2025 Move 1 unit from Station 1 to Station 2." in text
    assert (
        "Who stands where 1 Station 2 Days 07:00–19:00 1 Station 2 Nights 19:00–07:00 "
        "1 Station 3 Tuesday until 06:00 1 Station 4 Long all day 1 Station 10 Always all day "
        "Who is sent Send each call the nearest free unit."
    ) in text
    assert "many lines. 1 Station 10 2 Station 2 3 Lay-by 4 Station 10 unit 2" in text


def test_a_plan_of_the_first_release_has_a_sheet():
    plan = json.loads(STORED.read_text())
    text = text_of(sheet(plan))
    for station, at in plan["allocation"].items():
        assert plan["stations"][station]["name"] in text or not at["units"]
    assert "goes back to its own station" in text


def test_its_figures_are_those_of_the_printed_table_and_names_stay_text(plan_and_findings):
    plan = plan_and_findings[0]
    printed = plan["comparison"] | {"gain": {"1": {"value": 0.017, "low": 0.002, "high": 0.032}}}
    page = sheet(plan | {"cover_table": table_of(["S01", "S02"]) | {"comparison": printed}})
    assert "+1.7 (+0.2 to +3.2) points" in text_of(page)
    assert f"1 {HOSTILE[0]} 2 {HOSTILE[1]}" in text_of(page)
    assert "<script" not in page and "<b>County" not in page


def test_the_compliance_sheet_has_a_title_and_is_not_taken_for_the_plan(relocation):
    text = text_of(compliance_sheet(relocation | {"service": ""})["compliance.html"])
    assert text.startswith("Compliance table, from calls up to 16 Mar 2025 This is not the day’s")
    assert "moves a day" in text
    assert f"1 {relocation['stations'][relocation['compliance'][0]['adds']]['name']} 2" in text


N_IN_EMS = """() => {
    const pen = document.createElement("canvas").getContext("2d");
    pen.font = `100px ${getComputedStyle(document.body).fontFamily}`;
    return pen.measureText("n").width / 100;
}"""


@pytest.mark.parametrize("crews", [16, 25, 50])
def test_it_prints_on_one_page(browser, crews):
    roster = [(f"Medic {n}", str(n), "07:00", 12, "") for n in range(1, crews + 1)]
    table = table_of([row[1] for row in roster]) | {"rule": "Count the free units. " * 50}
    move = "Move 1 unit from EMS Station 14 - Virginia Beach to EMS Station 8 - Great Neck."
    since = {"date": "2025-03-04", "changes": [move] * (crews // 8 + 4)}
    plan = wednesday(crews, roster, cover_table=table, since_last_plan=since)
    for n, site in plan["stations"].items():
        site["name"] = f"EMS Station {n} - Great Neck"
    page = browser.new_page()
    page.set_content(sheet(plan))
    if crews > 25 and page.evaluate(N_IN_EMS) > 0.6:
        pytest.skip("a full sheet needs a font as narrow as Arial: install fonts-liberation")
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) == 1
    page.close()
