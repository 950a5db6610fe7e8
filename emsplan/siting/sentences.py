"""A siting study in words."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from emsplan.core.geometry import points
from emsplan.siting.basis import SiteBasis
from emsplan.wording import (
    baseline_name,
    count,
    judged,
    percent,
    share_text,
)

Site = Mapping[str, Any]

_SITES = {"chosen": "the chosen sites", "today": "today's stations", "all": "all sites"}


def summary(site: Site) -> str:
    stations = site["stations"].values()
    opened = sum(row["open"] for row in stations)
    new = sum(row["open"] and row["new"] for row in stations)
    unused = sum(not row["open"] and not row["new"] for row in stations)
    chosen = _candidate(site, site["method"])
    text = (
        f"{count(site['fleet'], 'unit')} at {count(opened, 'station')} ({new} new; {unused} of "
        f"today's left empty) reach {share_text(chosen['share']['test'])} of priority 1 calls "
        f"within {site['targets']['1']['within_min']:g} min on "
        f"{count(len(site['days']['test']), 'real test day')}. "
        f"Against {baseline_name(site)}, that is {judged(chosen['gain']['test'])}."
    )
    if site["gain_over_search"]:
        text += (
            " Against today's stations with their units placed anew, it is "
            f"{judged(site['gain_over_search']['test'])}."
        )
    return text


def warnings(site: Site) -> list[str]:
    by_priority: dict[int, list[Any]] = {}
    for entry in site["unreachable"]:
        by_priority.setdefault(entry["priority"], []).append(entry)
    found = [_unreachable(site, *entries) for entries in by_priority.values()]
    found += dict.fromkeys(policy["message"] for policy in site["policies"] if policy["message"])
    if empty := [
        row["name"] for row in site["stations"].values() if row["kept"] and not row["units"]
    ]:
        found.append(f"Kept open, but given no unit: {'; '.join(empty)}.")
    return found


def unrouted(basis: SiteBasis) -> list[str]:
    """Sites timed by distance do not compete fairly with those that a matrix or roads time."""
    router = basis.world.model.travel.router
    if router is None:
        return []
    minutes = router.minutes(points(basis.sites), basis.world.model.positions)
    names = basis.sites["station"].filter(np.asarray(np.isnan(minutes).all(axis=1)))
    if names.is_empty():
        return []
    return [
        f"No route is known from {count(len(names), 'site')} ({', '.join(names.head(10))}), so "
        "distance times them and they may look better or worse than they are. Add them to the "
        "travel matrix, or move them onto a road."
    ]


def fleet_verdict(site: Site, curve: Mapping[str, Any]) -> str:
    where = _SITES[curve["sites"]]
    if curve["smallest_fleet"] is None:
        return f"On {where}, no fleet up to the {curve['room']} that they hold meets every target."
    point = next(point for point in curve["points"] if point["units"] == curve["smallest_fleet"])
    doubt = "" if point["meets_targets"] else " It fell just short of a target on the fresh weeks."
    scale = "" if site["growth"] == 1 else ", with the log's own demand"
    return (
        f"On {where}, the smallest fleet that meets every target is {point['units']}. It has "
        f"{share_text(point['test_share'])} of priority 1 on time on the test days{scale}.{doubt}"
    )


def notes(basis: SiteBasis) -> Iterator[str]:
    settings = basis.settings
    yield (
        "Sampled weeks reuse the places of the training calls, and their intervals hold only the "
        "noise of sampling. The real test days are the check on them."
    )
    if basis.sites["proposed"].any():
        yield "Proposed sites are centres of demand, not plots of land: look for one nearby."
    if settings.site.growth != 1:
        yield (
            f"Sampled weeks have {settings.site.growth:g} times the log's demand. "
            "The real test days are not scaled."
        )
    if basis.roster:
        yield (
            "Sites are chosen for the roster's peak, and scored with its crews. The fleet curves "
            "are for units that work around the clock."
        )
    elif settings.fleet.shifts or settings.fleet.als is not None:
        yield (
            f"Siting plans for {count(settings.fleet.units, 'unit')} of one type all day. "
            "It leaves shifts and vehicle types to the daily plan."
        )


def _unreachable(site: Site, entry: Mapping[str, Any], *wider: Mapping[str, Any]) -> str:
    """`wider` are for the same target, from more sites."""
    target = _target(site, entry["priority"])
    text = (
        f"Priority {entry['priority']}'s target of {percent(target['share'])} within "
        f"{target['within_min']:g} min is out of reach from {_SITES[entry['sites']]}: with a unit "
        f"always free at each, {percent(entry['best_share'])} are on time."
    )
    for other in wider:
        text += f" From {_SITES[other['sites']]} it is out of reach too."
    if entry["threshold_needed_min"]:
        text += (
            f" A threshold of {entry['threshold_needed_min']:g} min would do, given enough units."
        )
    areas = [
        f"{area['side']} of {_called(site, area['station'])} "
        f"({percent(area['share'])} of the calls, about {area['median_min']:g} min away)"
        for area in entry["areas"][:3]
    ]
    if areas:
        return f"{text} No site covers the areas {'; '.join(areas)}."
    return f"{text} No area stands out as too far: the spread of response times is the cause."


def _candidate(site: Site, method: str) -> Any:
    return next(entry for entry in site["candidates"] if entry["method"] == method)


def _target(site: Site, priority: int) -> Any:
    return site["targets"][str(min(priority, len(site["targets"])))]


def _called(site: Site, station: str) -> str:
    return str(site["stations"][station]["name"])
