"""Which levers a strategy uses, and the standby posts that the user lists."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

from emsplan.calls.places import read_stations
from emsplan.core.strategy import Strategy
from emsplan.core.tactics import Post
from emsplan.errors import InputError
from emsplan.evaluation.basis import Basis, Resolve


def levers_used(strategy: Strategy, baseline: Strategy) -> list[str]:
    """`ptbo`'s protection rule needs no lever, since plans had it before there were levers."""

    def crews(of: Strategy) -> Counter[object]:
        return Counter(replace(crew, name="", reserved=False) for crew in of.roster.crews)

    def reserved(of: Strategy) -> int:
        return sum(crew.reserved for crew in of.roster.crews)

    tactics = strategy.tactics
    used = {
        "stations": crews(strategy) != crews(baseline),
        "reserve": reserved(strategy) > reserved(baseline),
        "dispatch": tactics and tactics.sending,
        "cover": tactics and tactics.posting,
        "divert": tactics and tactics.divert_gain_min < float("inf"),
        "posts": tactics and tactics.posts,
    }
    return [lever for lever, uses in used.items() if uses]


def lever_objection(strategy: Strategy, baseline: Strategy, allowed: Collection[str]) -> str:
    barred = [lever for lever in levers_used(strategy, baseline) if lever not in allowed]
    return f"It needs {' and '.join(barred)}, which plan.levers leaves out." if barred else ""


def listed_posts(basis: Basis, resolve: Resolve) -> tuple[Post, ...]:
    if not (path := basis.settings.plan.posts):
        return ()
    rows = read_stations(resolve(path)).select("station", "lat", "lon").rows()
    if shared := [name for name, _, _ in rows if name in basis.world.names]:
        raise InputError(f"{path}: {shared[0]!r} is a station too. Give each post its own name.")
    return tuple(Post(name, lat, lon, proposed=False) for name, lat, lon in rows)
