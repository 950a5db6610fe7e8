"""A unit of the operations twin: every drive that it has made, and when it can be sent."""

import math
from dataclasses import dataclass
from zlib import crc32

SAME_MOMENT_MIN = 1e-7
OUT_OF_SERVICE_MIN = 45


@dataclass(frozen=True)
class Leg:
    """A drive in a straight line at a steady speed. Places are km on a plane."""

    origin: tuple
    destination: tuple
    start: float
    end: float

    @property
    def km(self):
        return math.dist(self.origin, self.destination)

    def at(self, now):
        if now >= self.end:
            return self.destination
        if now <= self.start:
            return self.origin
        done = (now - self.start) / (self.end - self.start)
        return tuple(a + done * (b - a) for a, b in zip(self.origin, self.destination, strict=True))

    def until(self, now):
        return Leg(self.origin, self.at(now), self.start, min(now, self.end))


class Unit:
    """A crew on one turn of duty. Its last leg is always the drive to its post."""

    def __init__(self, crew, number, home, place, dispatch_on_road):
        self.crew, self.number, self.home, self.post = crew, number, home, home
        self.als, self.dispatch_on_road = bool(crew.als), dispatch_on_road
        self.legs = [Leg(place, place, -math.inf, -math.inf)]
        self.job = None  # its latest
        self.moves = 0  # those that count towards the cap
        self.owes_report = False  # it will tell the dispatcher when it is available again
        self.expected_back = -math.inf  # at its post, by a dispatcher who cannot see the future
        self.known_out_until = -math.inf  # out of service, as far as the dispatcher knows

    @property
    def back(self):
        return self.legs[-1]

    @property
    def available_from(self):
        ready = self.back.start if self.dispatch_on_road else self.back.end
        return max(ready, self.known_out_until)

    def is_free(self, now):
        """Tell whether it is on no job."""
        return self.back.start <= now + SAME_MOMENT_MIN

    def is_standing(self, now):
        """Tell whether it has reached its post."""
        return self.back.end <= now + SAME_MOMENT_MIN

    def is_available(self, now):
        """Tell whether the dispatcher would try to send it."""
        return self.available_from <= now + SAME_MOMENT_MIN

    def stop(self, now):
        """End the drive to its post, and give the place that it has reached."""
        self.legs[-1] = self.back.until(math.inf if self.is_standing(now) else now)
        return self.back.destination

    def head_for(self, post, leg):
        self.post, self.expected_back, self.known_out_until = post, leg.end, -math.inf
        self.legs.append(leg)


def find_end_of_outage(crew, utc_min, share):
    """Give the UTC minute at which a crew is in service again, or None if it is in service now.

    Its time is cut into periods of 45 minutes, offset by its name. A SplitMix64 hash of its name
    and the period's number says whether it is out of service for that period.
    """
    key = crc32(crew.name.encode())
    offset = key % 4500 / 100
    period = math.floor((utc_min + offset) / OUT_OF_SERVICE_MIN + 1e-6)
    bits = (key * 0x9E3779B97F4A7C15 + period) % 2**64
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
    if (bits >> 40) / 2**24 < share:
        return (period + 1) * OUT_OF_SERVICE_MIN - offset
    return None
