"""Filling a template into one self-contained file."""

import base64
import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from emsplan import wording

Json = Mapping[str, Any]


@dataclass(frozen=True)
class Tile:
    """A headline figure."""

    value: str
    label: str
    detail: str = ""
    verdict: str = ""
    tone: str = "plain"  # or good, noise, bad


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)


def share_tile(share: wording.IntervalJson, label: str, target: float) -> Tile:
    value = share["value"]
    verdict = "" if value is None else f"{'meets' if value >= target else 'below'} the target"
    return Tile(
        wording.percent(value),
        label,
        _interval(share, ".1f"),
        verdict and f"{verdict} of {100 * target:g}%",
        "good" if value is not None and value >= target else "bad",
    )


def gain_tile(gain: wording.IntervalJson, label: str) -> Tile:
    value = "–" if gain["value"] is None else signed(f"{100 * gain['value']:+.1f} points")
    words = {"noise": "inside the noise", "good": "a clear gain", "bad": "a clear loss"}
    return Tile(value, label, _interval(gain, "+.1f"), words[tone(gain)], tone(gain))


def tone(gain: wording.IntervalJson) -> str:
    if wording.inside_noise(gain):
        return "noise"
    return "good" if (gain["value"] or 0) > 0 else "bad"


def signed(figures: str) -> str:
    """With a minus sign in place of the hyphen."""
    return figures.replace("-", "−")


def day_text(day: date | str) -> str:
    day = date.fromisoformat(day) if isinstance(day, str) else day
    return f"{day.day} {day:%b %Y}"


def span_text(days: Iterable[date | str]) -> str:
    ordered = sorted(map(str, days))
    return " to ".join(day_text(day) for day in dict.fromkeys(ordered[:1] + ordered[-1:]))


def station_names(stations: Mapping[str, Json]) -> dict[str, str]:
    """A name for each id. One that is a bare number, or that two stations share, says more."""
    names = [site["name"] for site in stations.values()]

    def named(station: str, name: str) -> str:
        if name.isdigit():
            name = f"Station {name}"
        return f"{name} ({station})" if names.count(stations[station]["name"]) > 1 else name

    return {station: named(station, site["name"]) for station, site in stations.items()}


def _interval(interval: wording.IntervalJson, style: str) -> str:
    low, high = interval["low"], interval["high"]
    if interval["value"] is None or low is None or high is None:
        return "too few days for an interval"
    return signed(f"95% interval {100 * low:{style}} to {100 * high:{style}}")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    environment.filters |= {
        "count": wording.count,
        "minutes": wording.minutes,
        "percent": wording.percent,
        "share": wording.share_text,
        "gain": lambda gain: signed(wording.gain_text(gain)),
        "signed": signed,
        "tone": tone,
        "day": day_text,
        "span": span_text,
        "number": "{:,}".format,
    }
    scripts = [get_plotlyjs(), _asset("map.js") + _asset("report.js")]
    environment.globals |= {
        "style": Markup(_asset("report.css")),
        "scripts": [Markup(script) for script in scripts],
        "policy": _policy(scripts),
    }
    return environment


def _asset(name: str) -> str:
    return (files("emsplan.report.templates") / name).read_text(encoding="utf-8")


def _policy(scripts: list[str]) -> str:
    """The browser runs these scripts and no other, and fetches nothing."""
    digests = (base64.b64encode(hashlib.sha256(script.encode()).digest()) for script in scripts)
    allowed = " ".join(f"'sha256-{digest.decode()}'" for digest in digests)
    return (
        f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
