"""The likelihood of the log's arrival times, by an ambulance or an earlier first responder.

Each drive is lognormal. The ambulance's mean depends on its distance, which the log does not give,
so the likelihood is a mixture over several likely distances. A first responder's mean depends only
on the place. Responders therefore show as arrivals that stay quick when all ambulances are far
away.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import expit, ndtr

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.operations import BLOCKS, Driving, Responders, remoteness
from emsplan.fit.today.trips import Trips

LEAST_MIN_PER_KM = 0.6  # 100 km/h in a straight line
_OUTLIER_DENSITY = 0.01 / 20  # per minute: 1% of times are logged wrongly, over 20 minutes
_SIGMAS = (np.log(0.03), np.log(0.9))


@dataclass(frozen=True, eq=False)
class Parameters:
    """The model's parameters, as logarithms or log-odds. `Trips` explains kinds and zones."""

    start: Floats  # the fixed part of a drive, by kind
    scale: Floats  # the part that grows with distance, by kind
    sigma: Floats
    shape: Floats  # the weights of km and of its square root, shared by all kinds
    block: Floats  # a factor for each three hours of the day
    zone: Floats
    from_home: Floats  # by zone: the chance that a drive began at the unit's own station
    # The rest describe first responders: the chance that one is sent, and its drive.
    sent: Floats  # by kind
    sent_in_zone: Floats
    drive: Floats  # its level, its slowing with remoteness, and its sigma
    drive_in_zone: Floats

    @classmethod
    def guess(cls, trips: Trips, zones: int) -> "Parameters":
        kinds = int(trips.kind.max()) + 1
        usual = np.log([np.median(trips.high_min[trips.kind == k]) for k in range(kinds)])
        return cls(
            usual - 1.5,
            usual - 2,
            np.full(kinds, -1.0),
            np.zeros(2),
            np.zeros(BLOCKS),
            np.zeros(zones),
            np.zeros(zones),
            np.full(kinds, -1.0),
            np.zeros(zones),
            np.array([usual[0] - 0.2, 0, -1.0]),
            np.zeros(zones),
        )

    @property
    def vector(self) -> Floats:
        return np.concatenate([getattr(self, field.name) for field in fields(self)])

    @property
    def no_responders(self) -> Bools:
        """A [kind, zone] mask in which no zone has first responders."""
        return np.zeros((len(self.start), len(self.zone)), bool)

    def with_vector(self, vector: Floats) -> "Parameters":
        sizes = np.cumsum([len(getattr(self, field.name)) for field in fields(self)])
        return Parameters(*np.split(vector, sizes[:-1]))

    def driving(self, kinds: Ints) -> Driving:
        """Convert to the simulator's driving model. `kinds` gives each priority's kind."""
        per_km, per_root_km = np.exp(self.scale + self.shape[:, None])
        spread = np.sqrt(np.expm1(np.exp(2 * self.sigma)))
        terms = (np.exp(self.start), LEAST_MIN_PER_KM + per_km, per_root_km, spread)
        start, per_km, per_root_km, spread = (term[kinds] for term in terms)
        return Driving(start, per_km, per_root_km, spread, np.exp(self.block), np.exp(self.zone))

    def with_responders_as_ambulances(self) -> "Parameters":
        """Let first responders drive from the zone's station like priority 1 ambulances."""
        km = np.geomspace(0.3, 4, 12)
        minutes = self.driving(np.zeros(1, np.int64)).minutes(km, np.ones(len(km), np.int64))
        slowing, level = np.polyfit(remoteness(km), np.log(minutes) + self.block.mean(), 1)
        return replace(
            self, drive=np.array([level, slowing, self.sigma[0]]), drive_in_zone=self.zone
        )

    def responders(self, kinds: Ints, present: Bools) -> Responders:
        level, slowing, sigma = self.drive
        chance = expit(self.sent[:, None] + self.sent_in_zone) * present
        spread = float(np.sqrt(np.expm1(np.exp(2 * sigma))))
        drive_min = np.exp(level + self.drive_in_zone)
        return Responders("arrivals", chance[kinds], drive_min, float(slowing), spread, None, True)


# The standard deviations of the normal priors. Those of zones and blocks are narrow, so that fast
# roads are not mistaken for first responders, nor noise for either.
_PRIOR_SDS = {"block": 0.15, "zone": 0.1, "sent_in_zone": 3.0, "drive_in_zone": 0.3, "sent": 3.0}
_DEFAULT_PRIOR_SD, _CENTRING_PENALTY = 2.0, 1e5


class ArrivalModel:
    """The likelihood of some trips' arrival times, with its fit and its residuals.

    `km` is [trip, replay]. `present` is [kind, zone], and marks where first responders may come.
    """

    def __init__(self, trips: Trips, km: Floats, present: Bools, *, use_home: bool = True) -> None:
        self.trips, self.present = trips, present
        self.has_home = np.isfinite(trips.home_km) & use_home
        self.km = np.column_stack([km, np.where(self.has_home, trips.home_km, 0)])
        self.root_km, self.has_responders = np.sqrt(self.km), present[trips.kind, trips.zone]
        self.log_edges = np.log([trips.low_min, trips.high_min])
        self.outlier_chance = _OUTLIER_DENSITY * (trips.high_min - trips.low_min)

    def fit(
        self, start: Parameters, guess: Parameters, rounds: int = 60, **prior_sds: float
    ) -> Parameters:
        """Maximise the posterior from `start`, under normal priors centred on `guess`."""
        from scipy.optimize import minimize

        names, prior_sds = [field.name for field in fields(start)], _PRIOR_SDS | prior_sds
        sizes = [len(getattr(start, name)) for name in names]
        sds = [prior_sds.get(name, _DEFAULT_PRIOR_SD) for name in names]
        precision = np.repeat(sds, sizes) ** -2
        # A penalty holds the factors' logarithms to a mean of 0. Otherwise they could together undo
        # the speed limit.
        factors = np.array([np.repeat(names, sizes) == name for name in ("block", "zone")], float)
        factors /= factors.sum(axis=1, keepdims=True)
        # In these units every parameter has about the same curvature, which speeds the search.
        unit = (precision + self._information(start)) ** -0.5

        def cost(scaled: Floats) -> tuple[float, Floats]:
            vector = scaled * unit
            value, slope = self._log_likelihood_and_gradient(start.with_vector(vector))
            off = vector - guess.vector
            level = factors @ vector
            slope = precision * off + _CENTRING_PENALTY * level @ factors - slope
            penalty = precision @ off**2 + _CENTRING_PENALTY * level @ level
            return penalty / 2 - value, slope * unit

        low, high = (start.with_vector(np.full(len(unit), edge)) for edge in (-12.0, 8.0))
        low.sigma[:], high.sigma[:] = low.drive[2], high.drive[2] = _SIGMAS
        low.drive[1], high.drive[1] = -1, 1
        bounds = np.column_stack([low.vector / unit, high.vector / unit])
        options = {"maxiter": rounds, "ftol": 2e-6}
        found = minimize(
            cost, start.vector / unit, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return start.with_vector(found.x * unit)

    def log_likelihoods(self, p: Parameters) -> Floats:
        """Return the log-likelihood of each trip."""
        later = self.chance_later(p, self.log_edges)
        return np.asarray(np.log(later[0] - later[1] + self.outlier_chance))

    def chance_later(self, p: Parameters, log_minutes: Floats) -> Floats:
        """Return the chance that nobody has arrived by each of these times, as [time, trip]."""
        mean = self._ambulance_min(p)[0]
        z = _z_score(log_minutes[..., None], np.log(mean), np.exp(p.sigma)[self.trips.kind, None])
        sent, z_responder, _ = self._responder_terms(p, log_minutes)
        return np.asarray(
            (self._origin_weights(p) * ndtr(-z)).sum(axis=-1) * (1 - sent * ndtr(z_responder))
        )

    def lateness_error(self, p: Parameters) -> Floats:
        """Return how many more of its thresholds each trip exceeded than the model expects."""
        return np.asarray(
            self.trips.late - self.chance_later(p, self.trips.log_thresholds).sum(axis=0)
        )

    def load_error(self, p: Parameters) -> float:
        """Return by how many standard errors the log slows more under load than the model.

        It is measured within each part of the day, so that traffic is not mistaken for load.
        """
        trips = self.trips
        usual = np.bincount(trips.block, trips.recent) / np.maximum(np.bincount(trips.block), 1)
        terms = self.lateness_error(p) * (trips.recent - usual[trips.block])
        return float(terms.sum() / max(np.sqrt(terms @ terms), 1e-9))

    def responder_first_chance(self, p: Parameters) -> Floats:
        """Approximate each trip's chance that a first responder beats the ambulance."""
        sent, _, log_mean = self._responder_terms(p, self.log_edges)
        sigma = np.hypot(np.exp(p.sigma)[self.trips.kind], np.exp(p.drive[2]))
        lead = np.log(self._ambulance_min(p)[0]) - log_mean[:, None]
        return np.asarray(
            sent * (self._origin_weights(p) * ndtr(lead / sigma[:, None])).sum(axis=1)
        )

    def _origin_weights(self, p: Parameters) -> Floats:
        home = (expit(p.from_home)[self.trips.zone] * self.has_home)[:, None]
        replays = self.km.shape[1] - 1
        return np.column_stack([np.repeat((1 - home) / replays, replays, axis=1), home])

    def _ambulance_min(self, p: Parameters) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the mean drive, and its fitted parts: fixed, by km, and by the root of km."""
        kind = self.trips.kind
        factor = np.exp(p.block[self.trips.block] + p.zone[self.trips.zone])[:, None]
        start = factor * np.exp(p.start)[kind, None]
        per_km, per_root_km = (
            factor * term[kind, None] for term in np.exp(p.scale + p.shape[:, None])
        )
        by_km, by_root = per_km * self.km, per_root_km * self.root_km
        return start + by_km + by_root + LEAST_MIN_PER_KM * factor * self.km, start, by_km, by_root

    def _responder_terms(self, p: Parameters, log_minutes: Floats) -> tuple[Floats, Floats, Floats]:
        trips = self.trips
        sent = expit(p.sent[trips.kind] + p.sent_in_zone[trips.zone]) * self.has_responders
        log_mean = p.drive[0] + p.drive_in_zone[trips.zone] + p.drive[1] * trips.remoteness
        return sent, _z_score(log_minutes, log_mean, np.exp(p.drive[2])), log_mean

    def _log_likelihood_and_gradient(self, p: Parameters) -> tuple[float, Floats]:
        """The gradient is in the order of `Parameters.vector`."""
        trips, weights, sign = self.trips, self._origin_weights(p), np.array([[1.0], [-1.0]])
        mean, *parts = self._ambulance_min(p)
        sigma, sigma_responder = np.exp(p.sigma)[trips.kind, None], np.exp(p.drive[2])
        z = _z_score(self.log_edges[..., None], np.log(mean), sigma)
        sent, z_responder, _ = self._responder_terms(p, self.log_edges)
        not_yet, come = ndtr(-z), ndtr(z_responder)
        no_ambulance, no_responder = (weights * not_yet).sum(axis=-1), 1 - sent * come
        chance = (sign * no_ambulance * no_responder).sum(axis=0) + self.outlier_chance

        by_ambulance, by_responder = sign * no_responder / chance, sign * no_ambulance / chance
        density = by_ambulance[..., None] * weights * _normal_density(z)
        by_mean = density.sum(axis=0) / sigma  # the slope in the logarithm of each mean
        start, km, root = ((by_mean * part / mean).sum(axis=1) for part in parts)
        by_factor, by_sigma = by_mean.sum(axis=1), (density * (z - sigma)).sum(axis=(0, 2))
        home = weights[:, -1]
        others = not_yet[..., :-1].mean(axis=-1)
        by_home = (by_ambulance * (not_yet[..., -1] - others)).sum(axis=0) * home * (1 - home)
        by_sent = -(by_responder * come).sum(axis=0) * sent * (1 - sent)
        density = by_responder * sent * _normal_density(z_responder)
        by_drive = density.sum(axis=0) / sigma_responder
        drive = [
            by_drive.sum(),
            by_drive @ trips.remoteness,
            (density * (z_responder - sigma_responder)).sum(),
        ]

        def sum_by(group: Ints, values: Floats, parameter: Floats) -> Floats:
            return np.asarray(np.bincount(group, values, len(parameter)), float)

        slope = Parameters(
            sum_by(trips.kind, start, p.start),
            sum_by(trips.kind, km + root, p.scale),
            sum_by(trips.kind, by_sigma, p.sigma),
            np.array([km.sum(), root.sum()]),
            sum_by(trips.block, by_factor, p.block),
            sum_by(trips.zone, by_factor, p.zone),
            sum_by(trips.zone, by_home, p.from_home),
            sum_by(trips.kind, by_sent, p.sent),
            sum_by(trips.zone, by_sent, p.sent_in_zone),
            np.array(drive),
            sum_by(trips.zone, by_drive, p.drive_in_zone),
        )
        return float(np.log(chance).sum()), slope.vector

    def _information(self, p: Parameters) -> Floats:
        """Approximate each parameter's Fisher information from the trips that bear on it."""
        trips, one = self.trips, np.full(1, float(len(self.trips)))
        kind, zone = (
            np.bincount(g, minlength=len(parameter))
            for g, parameter in ((trips.kind, p.start), (trips.zone, p.zone))
        )
        block = np.bincount(trips.block, minlength=BLOCKS)
        ambulances = [0.3 * kind, 2.0 * kind, 1.5 * kind, np.repeat(0.5 * one, 2)]
        ambulances += [4.0 * block, 4.0 * zone, 0.02 * zone]
        responders = [0.03 * kind, 0.03 * zone, np.repeat(0.4 * one, 3), 1.0 * zone]
        return np.concatenate(ambulances + responders)


def scale_drives(p: Parameters, group: str, change: Floats) -> Parameters:
    """Multiply the drives of each kind, block, zone or zone's responders by exp(change)."""
    if group == "kind":
        drive = p.drive + np.array([change[0], 0, 0])  # first responders go mostly to priority 1
        return replace(p, start=p.start + change, scale=p.scale + change, drive=drive)
    if group == "zone":
        return replace(p, zone=p.zone + change, drive_in_zone=p.drive_in_zone + change)
    if group == "responders":
        return replace(p, drive_in_zone=p.drive_in_zone + change)
    return replace(p, block=p.block + change)


def _z_score(log_minutes: Floats, log_mean: Floats, sigma: Floats) -> Floats:
    return np.asarray((log_minutes - log_mean) / sigma + sigma / 2)


def _normal_density(z: Floats) -> Floats:
    return np.asarray(np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
