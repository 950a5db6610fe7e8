"""Fill a template into one self-contained file."""

import base64
import hashlib
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any
from urllib.parse import urlsplit

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from emsplan import wording
from emsplan.report.backdrop import Backdrop
from emsplan.report.breakdown import FEWEST_JUDGED
from emsplan.report.study import StudyReport
from emsplan.report.tables import as_cell, group_titles
from emsplan.report.verdict import on_time_text

REPORT_FILE = "report.html"
_PLOTLY_MARK = b"<script>/* Plotly */</script>"


def render(template: str, /, under: Backdrop | None = None, **context: Any) -> dict[str, bytes]:
    """Draw a page, by its file name. It may fetch nothing but the web tiles of `under`."""
    tiles = urlsplit(under.tiles[0]) if under and under.tiles else None
    policy = _policy(f" {tiles.scheme}://{tiles.netloc}" if tiles else "")
    return {REPORT_FILE: fill_template(template, policy=policy, scripts=_scripts(), **context)}


def render_study(
    template: str, report: StudyReport[Any, Any], under: Backdrop | None = None, **context: Any
) -> dict[str, bytes]:
    """Draw a study's page. Its template gets the report, and the parts that every one uses."""
    shared = ("answer", "warnings", "names", "priority", "versus", "split")
    context = {name: getattr(report, name) for name in shared} | context
    return render(template, under, report=report, service=report.settings.name, **context)


def fill_template(template: str, /, **context: Any) -> bytes:
    return make_environment("emsplan.report").get_template(template).render(context).encode()


def without_plotly(pages: Mapping[str, bytes | None]) -> dict[str, bytes | None]:
    """Take Plotly out of a page that is to be cached: it is nearly all of the page's size."""
    return _replaced(pages, _plotly_element(), _PLOTLY_MARK)


def with_plotly(pages: Mapping[str, bytes | None]) -> dict[str, bytes | None]:
    return _replaced(pages, _PLOTLY_MARK, _plotly_element())


def _replaced(pages: Mapping[str, bytes | None], old: bytes, new: bytes) -> dict[str, bytes | None]:
    page = pages.get(REPORT_FILE)
    return {**pages, REPORT_FILE: page and page.replace(old, new, 1)}


def _plotly_element() -> bytes:
    return f"<script>{_scripts()[0]}</script>".encode()


@cache
def make_environment(package: str) -> Environment:
    """Set up Jinja for a package's templates. It escapes every value, so users' text stays text."""
    environment = Environment(
        loader=PackageLoader(package),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    environment.filters |= {
        "count": wording.count,
        "percent": wording.percent,
        "share": wording.share_text,
        "gain": wording.signed_gain_text,
        "minutes": wording.minutes,
        "on_time": on_time_text,
        "upper_first": wording.capitalise_first,
        "signed": wording.with_minus_signs,
        "cell": as_cell,
        "group_titles": group_titles,
        "day": wording.day_text,
        "span": wording.span_text,
        "position": lambda site: wording.position_text(site.lat, site.lon),
        "number": lambda value, style=",.0f": wording.with_minus_signs(format(value, style)),
    }
    environment.globals |= {"style": Markup(_asset("report.css")), "fewest": FEWEST_JUDGED}
    return environment


@cache
def _scripts() -> list[Markup]:
    from plotly.offline import get_plotlyjs  # The workbench does without this slow import.

    return [Markup(get_plotlyjs()), Markup(_asset("map.js") + _asset("report.js"))]


def _asset(name: str) -> str:
    return (files("emsplan.report.templates") / name).read_text(encoding="utf-8")


@cache
def _policy(images: str) -> str:
    """Write a content security policy under which only the page's own scripts run."""
    digests = (base64.b64encode(hashlib.sha256(script.encode()).digest()) for script in _scripts())
    allowed = " ".join(f"'sha256-{digest.decode()}'" for digest in digests)
    return (
        f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; "
        f"img-src data:{images}; base-uri 'none'; form-action 'none'"
    )
