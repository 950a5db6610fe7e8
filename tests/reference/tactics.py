"""The decisions of `Tactics`, each from the coverage with a unit and without it.

Units come in the order of their vehicles, and a tie goes to the first. A move is (unit, site).
"""

import math
from collections import Counter
from functools import cache

from reference.cover_policies import count_free, find_gaps
from reference.units import SAME_MOMENT_MIN

from emsplan.core.geometry import km_table

WHOLE = 65_000  # a cell's share of the demand times its chance is cut down to such parts


def list_covering(units, now, without=None):
    """List the free units, but for any that will still be out of service once at its post."""
    return [
        unit
        for unit in units
        if unit is not without
        and unit.is_free(now)
        and unit.known_out_until <= max(now, unit.back.end) + SAME_MOMENT_MIN
    ]


class CoverageTactics:
    def __init__(self, tactics, names, spots, places):
        """The sites have `names`, `spots` as (lat, lon), and `places` on the plane."""
        self.tactics, self.sending, self.posting = tactics, tactics.sending, tactics.posting
        self.names, self.places, cells = names, places, tactics.cells
        self.capacity = [tactics.capacity.get(name, 0) for name in names]
        self.capacity[len(names) - len(tactics.posts) :] = [1] * len(tactics.posts)
        chances = cells.chances(km_table(spots, cells.places))
        self.reached = (
            (WHOLE * (cells.weight / cells.weight.sum()) * chances).astype(int).T.tolist()
        )
        self.coverage = cache(self._coverage)

    def _coverage(self, *sites):
        """A cell is served by the best of its three best units that is not busy."""
        q, total = self.tactics.busy_share, 0
        for cell in self.reached:
            best = sorted((cell[site] for site in sites), reverse=True)[:3]
            total += sum((1 - q) * q**k * reached for k, reached in enumerate(best))
        return total / WHOLE

    def gain(self, site, units):
        """Give the coverage that a unit at the site adds to that of these units."""
        sites = sorted(unit.post for unit in units)
        return self.coverage(*sorted([*sites, site])) - self.coverage(*sites)

    def loss(self, unit, units, now):
        return self.gain(unit.post, list_covering(units, now, without=unit))

    def choose_least_missed(self, usual, km_of, priority, units, now):
        """Choose who goes to a lower priority, from the `usual` choice and those not much further.

        `km_of` has the units that may take the call. An advanced one never replaces a basic one.
        """
        in_time_km = self.sending.reach_km[min(priority, len(self.sending.reach_km)) - 1]
        limit_km = min(km_of[usual] + self.sending.slack_km, in_time_km)
        others = [u for u in km_of if km_of[u] <= limit_km and (usual.als or not u.als)]

        def cost(unit):
            detour = self.sending.km_cost * (km_of[unit] - km_of[usual])
            return round(self.loss(unit, units, now) + detour, 9)

        return min([usual, *others], key=cost)

    def choose_move(self, units, now, cleared):
        """Post the unit that has just come clear on the road, or with none move a standing one."""
        if not cleared:
            move_up = self._move_up_by_table if self.tactics.by_table else self._move_up
            return move_up(units, now)
        site = (self._post_by_table if self.tactics.by_table else self._post)(cleared, units, now)
        return None if site == cleared.post else (cleared, site)

    def _sites_with_room(self, units, now, without=None):
        free = count_free([unit for unit in units if unit is not without], now)
        return [site for site, capacity in enumerate(self.capacity) if free[site] < capacity]

    def _list_movable(self, units, now):
        """The cap on moves is for 12 hours, and is scaled to each crew's shift and rounded down."""
        return [
            unit
            for unit in list_covering(units, now)
            if unit.is_standing(now)
            and unit.moves + 1 <= self.posting.moves_per_shift * unit.crew.length_min / 720
        ]

    def _list_peers(self, unit, units, now):
        """An advanced unit's coverage is reckoned among advanced units alone."""
        return [u for u in list_covering(units, now, without=unit) if u.als or not unit.als]

    def _discount(self, gain, place, site):
        km = math.dist(place, self.places[site])
        return gain * math.exp(-self.posting.discount * km) - self.posting.km_cost * km

    def _post(self, unit, units, now):
        peers = self._list_peers(unit, units, now)

        def score(site):
            bonus = self.posting.home_bonus if site == unit.home else 0
            return self._discount(self.gain(site, peers), unit.back.at(now), site) + bonus

        return max(self._sites_with_room(units, now, unit), key=score, default=unit.home)

    def _move_up(self, units, now):
        """Find the worst gap and the best unit for it, then check the gain with that unit gone."""
        covering, movable = list_covering(units, now), self._list_movable(units, now)
        gains = {site: self.gain(site, covering) for site in self._sites_with_room(units, now)}
        gap = max(gains, key=gains.get, default=None)
        if gap is None or gains[gap] <= self.posting.threshold or not movable:
            return None

        def score(unit, gain, loss):
            return self._discount(gain, self.places[unit.post], gap) - loss

        mover = max(movable, key=lambda u: score(u, gains[gap], self.loss(u, units, now)))
        peers = self._list_peers(mover, units, now)
        net = score(mover, self.gain(gap, peers), self.gain(mover.post, peers))
        return (mover, gap) if net > self.posting.threshold else None

    def _read_table(self, units, now, cleared=None):
        """Give the gaps that have room, from the top, and the sites that have a unit to spare.

        A unit that has just come clear counts as free, but at no site.
        """
        present = Counter(unit.post for unit in list_covering(units, now, without=cleared))
        lines = present.total() + (1 if cleared else 0)
        wanted = [self.names.index(name) for name in self.tactics.table.order[:lines]]
        room = self._sites_with_room(units, now, cleared)
        return [gap for gap in find_gaps(wanted, present) if gap in room], present - Counter(wanted)

    def _post_by_table(self, unit, units, now):
        """Take the highest gap within reach, or its own station, or the nearest site with room."""
        kms = [math.dist(unit.back.at(now), place) for place in self.places]
        for gap in self._read_table(units, now, unit)[0]:
            if kms[gap] <= self.tactics.table.freed_km:
                return gap
        room = self._sites_with_room(units, now, unit)
        return unit.home if unit.home in room or not room else min(room, key=kms.__getitem__)

    def _move_up_by_table(self, units, now):
        """Fill the highest gap that has a spare unit within reach, with the nearest such unit."""
        gaps, spare = self._read_table(units, now)
        movable = [unit for unit in self._list_movable(units, now) if unit.post in spare]
        for gap in gaps:
            kms = {unit: math.dist(self.places[unit.post], self.places[gap]) for unit in movable}
            if near := [unit for unit in kms if kms[unit] < self.tactics.table.standing_km]:
                return min(near, key=kms.get), gap
        return None
