"""Gives each call its job times: from the log where it has them, and drawn where it does not.

A draw depends only on the seed and the call's id. So a call is the same in every split and under
every plan (common random numbers).
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import ndtri

from emsplan import sql
from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.geometry import km_between, nearest, points
from emsplan.core.jobs import JobModel
from emsplan.core.operations import lognormal_sigma
from emsplan.core.travel import ROUTINE
from emsplan.core.world import Practice, ServiceModel
from emsplan.fit.hospitals import choose_destinations
from emsplan.fit.logged import count_recent_calls
from emsplan.settings.fleet import MAX_UNITS_NEEDED

# A name's position picks its stream of random numbers, so add new names only at the end.
_STREAMS = (
    *("position", "handling", "turnout", "travel", "cancelled", "transported"),
    *("service", "stay", "scene", "transport", "handover"),
    *("hospital", "responder", "responder_drive", "second"),
)


@dataclass(frozen=True, eq=False)
class _Calls:
    frame: pl.DataFrame
    priority: Ints
    keys: Ints

    def uniform(self, stream: str) -> Floats:
        """Draw a number in (0, 1) for each call, by SplitMix64 of its key and the stream."""
        step = (_STREAMS.index(stream) + 1) * 0x9E3779B97F4A7C15 % 2**64
        bits = self.keys.view(np.uint64) + np.uint64(step)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
        return np.asarray((((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2**52)

    def logged(self, column: str) -> Floats:
        """Return a column of the log, with NaN where it is empty."""
        return self.frame[column].cast(pl.Float64).to_numpy()

    def draw(self, jobs: JobModel, stage: str) -> Floats:
        times = getattr(jobs, stage)
        factor = times.factor(self.frame["clock_min"].to_numpy())
        return np.asarray(times.draw(self.priority, self.uniform(stage)) * factor)

    def draw_noise(self, stream: str, spread: Floats | float) -> Floats:
        """Draw a lognormal factor with mean 1 for each call."""
        sigma = lognormal_sigma(spread)
        return np.asarray(np.exp(sigma * ndtri(self.uniform(stream)) - sigma**2 / 2))


def add_job_times(frame: pl.DataFrame, model: ServiceModel) -> pl.DataFrame:
    """Add `located`, the `job_*` columns and the place where the unit becomes free."""
    keys = sql.query("call_keys", {"calls": frame.select("call")}, seed=model.seed)["key"]
    calls = _Calls(frame, frame["priority"].to_numpy(), keys.to_numpy().view(np.int64))
    jobs, scene = model.jobs, points(frame)
    located = np.isfinite(scene[:, 0]) & np.isfinite(scene[:, 1])
    stand_in = (calls.uniform("position") * len(model.positions)).astype(np.int64)
    scene = np.where(located[:, None], scene, model.positions[stand_in])

    zone = nearest(model.zones, scene)
    zone_km, lines = km_between(model.zones[zone], scene), model.travel.by_distance

    hospital, drive_min, handover = scene, np.full(len(scene), np.nan), np.ones(len(scene))
    if (hospitals := model.hospitals).names:
        destination = choose_destinations(frame, scene, hospitals, lines, calls.uniform("hospital"))
        hospital = hospitals.places[destination]
        drive_min = lines.minutes(km_between(scene, hospital), ROUTINE)
        handover = handover if hospitals.handover is None else hospitals.handover[destination]
    cancelled = frame["cancelled"].to_numpy()
    transported, stages = _stages_after_arrival(calls, jobs, drive_min, handover)
    to_hospital = transported & ~cancelled
    clear = np.where(to_hospital[:, None], hospital, scene)
    scene_min, transport_min, handover_min = np.where(cancelled, 0.0, stages)
    handover_min = np.maximum(handover_min + jobs.extra_handover_min * to_hospital, 0)
    bls, als = units_needed(frame, model.practice)

    spread = model.drive_spread(calls.priority)
    crowded = np.exp(jobs.crowding * (count_recent_calls(frame) - jobs.usual_calls))
    handling_min = _fill_nan(calls.logged("handling_min"), calls.draw(jobs, "handling") * crowded)
    turnout_min = _fill_nan(calls.logged("turnout_min"), calls.draw(jobs, "turnout"))
    lead_min = model.practice.on_clock(calls.priority, handling_min, turnout_min)
    hold_min = _fill_nan(calls.logged("busy_min"), calls.draw(jobs, "cancelled"))
    responder_min = _responder_drive_min(calls, model, scene, zone, zone_km, lead_min)
    return frame.with_columns(
        lat=scene[:, 0],
        lon=scene[:, 1],
        located=located,
        zone=zone,
        zone_km=zone_km,
        job_handling_min=handling_min,
        job_turnout_min=turnout_min,
        job_travel_factor=calls.draw_noise("travel", spread),  # the same for any unit that is sent
        job_responder_min=lead_min + responder_min,
        job_second=calls.uniform("second"),  # how far into its minute a call came, for rounding
        job_scene_min=scene_min,
        job_transport_min=transport_min,
        job_handover_min=handover_min,
        job_cancelled_min=np.where(cancelled, hold_min, 0.0),
        job_bls=bls,
        job_als=als,
        clear_lat=clear[:, 0],
        clear_lon=clear[:, 1],
    )


def _responder_drive_min(
    calls: _Calls, model: ServiceModel, scene: Floats, zone: Ints, zone_km: Floats, lead_min: Floats
) -> Floats:
    """Return the first responder's drive, as logged or drawn; infinite where none comes."""
    if (responders := model.responders) is None:
        return _fill_nan(calls.logged("responder_min") - lead_min, np.full(len(zone), np.inf))
    if responders.sites is None:
        minutes = responders.minutes(zone, zone_km)
    else:
        km = km_between(responders.sites[nearest(responders.sites, scene)], scene)
        minutes = model.drive_min(km, zone, calls.frame["clock_min"].to_numpy())
    sent = calls.uniform("responder") < responders.sent(calls.priority, zone)
    drawn = np.where(sent, minutes * calls.draw_noise("responder_drive", responders.spread), np.inf)
    if responders.source != "units":
        return drawn
    # A real call with no logged responder had none, but a sampled call needs a draw. Only real
    # calls have a value in `waited`.
    real = calls.frame["waited"].is_not_null().to_numpy()
    return _fill_nan(calls.logged("responder_min") - lead_min, np.where(real, np.inf, drawn))


def _stages_after_arrival(
    calls: _Calls, jobs: JobModel, drive_min: Floats, handover: Floats
) -> tuple[Bools, Floats]:
    """Return who is transported, and the minutes on scene, in transport and in handover."""
    total = calls.logged("service_min")
    if jobs.service.fitted and not jobs.scene.fitted:
        total = _fill_nan(total, calls.draw(jobs, "service"))
    share = jobs.share_transported(calls.priority)
    transported = calls.uniform("transported") < share
    if jobs.service.fitted:
        shortest = jobs.service.draw(calls.priority, np.minimum(1 - share, 1 - 1e-9))
        transported = np.where(np.isnan(total), transported, (total >= shortest) & (share > 0))
    transported = _fill_nan(calls.logged("transported"), transported.astype(np.float64)) > 0

    logged = np.array([calls.logged(f"{name}_min") for name in ("scene", "transport", "handover")])
    drive_min = _fill_nan(drive_min, calls.draw(jobs, "transport"))
    handover_min = calls.draw(jobs, "handover") * handover
    guessed = np.array([calls.draw(jobs, "scene"), drive_min, handover_min])
    # The stages that the log lacks share the part of the total that the logged stages leave.
    guessed = np.where(np.isnan(logged), guessed + 1e-9, 0.0)
    left_over = np.maximum(total - np.nansum(logged, axis=0), 0)
    scale = _fill_nan(left_over / np.maximum(guessed.sum(axis=0), 1e-12), np.ones(len(total)))
    stay = np.zeros_like(logged)
    stay[0] = _fill_nan(total, calls.draw(jobs, "stay"))
    return transported, np.where(transported, _fill_nan(logged, guessed * scale), stay)


def _fill_nan(values: Floats, fallback: Floats) -> Floats:
    return np.where(np.isnan(values), fallback, values)


def units_needed(calls: pl.DataFrame, practice: Practice) -> tuple[Ints, Ints]:
    """Return the BLS and the ALS units that each call needs, at least one in all.

    Where the log has vehicle types, the need is what was sent. Otherwise it is the priority's need,
    and any further ambulances that the log counts are BLS.
    """
    rank = np.minimum(calls["priority"].to_numpy(), len(practice.needs)) - 1
    bls, als = np.array(practice.needs, np.int64)[rank].T
    if not practice.needs_from_log:
        return bls, als
    sent = np.clip(calls["ambulances"].cast(pl.Int64).to_numpy(), 1, MAX_UNITS_NEEDED)
    sent_als = np.minimum(calls["als"].cast(pl.Int64).fill_null(-1).to_numpy(), sent)
    typed = sent_als >= 0
    return (
        np.where(typed, sent - sent_als, np.maximum(bls, sent - als)),
        np.where(typed, sent_als, als),
    )
