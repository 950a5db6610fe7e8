"""The three pages in a real browser."""

import math
import re
from dataclasses import replace

import pytest
from reference.report_cases import HOSTILE

from emsplan.report.backdrop import backdrop_of
from emsplan.report.plan_page import render_plan

PATIENCE_MS = 180_000
DRAWN = "[...document.querySelectorAll('.chart')].every(c => c.querySelector('.main-svg'))"
OVERFLOW = "document.documentElement.scrollWidth - innerWidth"
# In pixels, the map's stations by name, its labels' boxes, and the scale.
MEASURE = """() => {
  const box = (node) => node.getBoundingClientRect().toJSON();
  const all = (selector) => [...document.querySelectorAll(`.map ${selector}`)];
  const named = all(".chart")[0].data.filter((trace) => trace.name);
  const km = named.flatMap((trace) => trace.x.map((x, i) => [x, trace.y[i]]));
  return {
    km,
    px: all(".point").slice(-km.length).map(box),
    labels: all(".annotation-text").filter((node) => node.textContent).map(box),
    scale: [box(all(".scale")[0]).width, all(".scale")[0].textContent],
  };
}"""


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page from a file. It must make no request, and log no error."""
    page, faults = browser.new_page(viewport={"width": 1200, "height": 900}), []
    page.set_default_timeout(PATIENCE_MS)
    page.on("request", lambda sent: sent.url.startswith(tmp_path.as_uri()) or faults.append(sent))
    page.on("console", lambda said: said.type == "error" and faults.append(said.text))
    page.on("pageerror", lambda error: faults.append(error))

    def opened(html, sandboxed=False):
        (tmp_path / "report.html").write_text(html, encoding="utf-8")
        (tmp_path / "outer.html").write_text('<iframe sandbox="allow-scripts" src="report.html">')
        page.goto((tmp_path / ("outer.html" if sandboxed else "report.html")).as_uri())
        until(page.frames[-1], DRAWN)
        return page

    yield opened
    page.close()
    assert not faults


def until(frame, condition):
    """Playwright's own wait evaluates text in the page, which the page's policy forbids."""
    for _ in range(PATIENCE_MS // 100):
        if frame.evaluate(condition):
            return
        frame.wait_for_timeout(100)
    pytest.fail(f"never true: {condition}")


def check_map(page):
    """One scale holds across, up and on the bar, and no label covers another."""
    found = page.evaluate(MEASURE)
    length, text = found["scale"]
    px_per_km = length / (float(text.split()[0]) / (1 if text.endswith("km") else 1000))
    centres = [(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2) for box in found["px"]]
    for (x, y), (east, north) in zip(centres, found["km"], strict=True):
        assert x - centres[0][0] == pytest.approx((east - found["km"][0][0]) * px_per_km, abs=2)
        assert centres[0][1] - y == pytest.approx((north - found["km"][0][1]) * px_per_km, abs=2)
    for i, one in enumerate(found["labels"]):
        for other in found["labels"][:i]:
            across = min(one["right"], other["right"]) - max(one["left"], other["left"])
            up = min(one["bottom"], other["bottom"]) - max(one["top"], other["top"])
            assert min(across, up) < 2
    return px_per_km


@pytest.mark.parametrize("name", ["plan", "site", "relocation"])
def test_a_page_fits_a_desktop_and_a_phone_and_names_stay_text(show, pages, name):
    page = show(pages[name])
    assert page.locator(".chart").count() >= 2
    assert page.title().endswith("</title><b>County</b>")
    assert HOSTILE[0] in page.inner_text("main") or HOSTILE[1] in page.inner_text("main")
    assert page.evaluate("typeof hit") == "undefined"
    assert page.locator("main img, .chart a, a[href='#x'], .modebar-btn").count() == 0
    assert page.evaluate(OVERFLOW) <= 0
    page.set_viewport_size({"width": 360, "height": 740})
    until(page, "[...document.querySelectorAll('.chart')].every(c => c.layout.width < 360)")
    assert page.evaluate(OVERFLOW) <= 0
    if name != "relocation":
        check_map(page)


def test_the_map_is_labelled_true_to_scale_and_zooms(show, pages):
    page = show(pages["plan"])
    labels = page.locator(".map .annotation-text").all_text_contents()
    assert {re.sub(r" [+−]\d$", "", label) for label in labels} - {""} == set(HOSTILE)
    whole = check_map(page)

    page.locator(".map .chart").scroll_into_view_if_needed()
    hovered = set()
    for box in page.evaluate(MEASURE)["px"]:
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        for _ in range(100):
            shown = page.locator(".map .hovertext .line").all_text_contents()[:1]
            if set(shown) - hovered:
                break
            page.wait_for_timeout(50)
        hovered.update(shown)
    assert hovered == set(HOSTILE)

    page.get_by_label("Zoom out").click()
    assert check_map(page) == pytest.approx(0.6 * whole, rel=0.01)
    page.get_by_label("Show the whole map").click()
    assert check_map(page) == pytest.approx(whole, rel=0.01)


def test_a_phone_prints_the_charts_at_the_width_of_paper(show, pages):
    page = show(pages["plan"])
    page.set_viewport_size({"width": 360, "height": 740})
    width = "document.querySelector('.map .main-svg').width.baseVal.value"
    page.evaluate(f"addEventListener('beforeprint', () => {{ window.printed = {width} }})")
    sheets = len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4")))
    assert 2 <= sheets <= 5
    assert page.evaluate("printed") > 500
    until(page, f"{width} < 360")


def test_it_draws_in_a_sandbox_like_mlflows(show, pages):
    frame = show(pages["plan"], sandboxed=True).frames[-1]
    assert frame.evaluate("origin") == "null"
    assert frame.locator(".map .point").count() > len(HOSTILE)


def test_web_tiles_are_fetched_only_when_asked_for_and_lie_under_their_places(browser, plan):
    world = plan.findings.features.world
    under = replace(backdrop_of(world), tiles=("http://127.0.0.1/{z}/{x}/{y}", "©"))
    page, asked = browser.new_page(), []
    page.route("**/*", lambda route: (asked.append(route.request.url), route.fulfill(body="")))
    page.set_content(render_plan(plan, under)["report.html"].decode(), timeout=PATIENCE_MS)
    until(page, "document.querySelector('.web-tiles img')?.complete")
    stations = world.stations.to_dicts()
    zoom = int(asked[0].split("/")[-3])
    found = page.evaluate(MEASURE)
    east = max(stations, key=lambda site: site["lon"])
    marker = max(found["px"], key=lambda box: box["x"] + box["width"] / 2)
    x = (east["lon"] + 180) / 360 * 2**zoom
    y = (1 - math.asinh(math.tan(math.radians(east["lat"]))) / math.pi) / 2 * 2**zoom
    tile = page.locator(f".web-tiles img[src$='/{zoom}/{int(x)}/{int(y)}']")
    box = tile.evaluate("node => node.getBoundingClientRect().toJSON()")
    for axis, size, part in (("x", "width", x % 1), ("y", "height", y % 1)):
        assert box[axis] + part * box[size] == pytest.approx(marker[axis] + marker[size] / 2, abs=3)
    page.close()


def test_the_policy_stops_a_script_that_slipped_in(browser, pages):
    page = browser.new_page()
    head = pages["relocation"].split("<body>")[0]
    page.set_content(f"{head}<body><script>hit = 1</script>", timeout=PATIENCE_MS)
    assert page.evaluate("typeof hit") == "undefined"
    page.close()
