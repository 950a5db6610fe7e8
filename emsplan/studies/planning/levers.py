"""Which levers a strategy uses, and the standby posts that the user lists."""

from collections import Counter
from dataclasses import replace

from emsplan.core.strategy import Strategy
from emsplan.core.tactics import Post
from emsplan.errors import InputError
from emsplan.ingest.places import read_stations
from emsplan.studies.features import Features, Resolve


def levers_used(strategy: Strategy, baseline: Strategy) -> list[str]:
    """List the levers by which a strategy differs. `ptbo`'s protection rule counts as none."""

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


def listed_posts(features: Features, resolve: Resolve) -> tuple[Post, ...]:
    """Read the standby posts from the file that plan.posts names."""
    if not (path := features.settings.plan.posts):
        return ()
    rows = read_stations(resolve(path)).select("station", "lat", "lon").rows()
    if shared := [name for name, _, _ in rows if name in features.world.names]:
        raise InputError(f"{path}: {shared[0]!r} is a station too. Give each post its own name.")
    return tuple(Post(name, lat, lon, proposed=False) for name, lat, lon in rows)
