"""Learning the service from its log. Every fit sees the training days alone."""

from emsplan.fit.model import fit_service
from emsplan.ingest.history import History
from emsplan.settings import Settings
from emsplan.studies import features
from emsplan.studies.features import Features, Resolve, apply_calibration, read_fleet
from emsplan.studies.splits import Split
from emsplan.tasks.runtime.task import cached_task, local_task

fit_times = local_task(fit_service, "fit job and travel times")
feasible_stations = local_task(features.find_stations, "feasible stations")
round_trip_times = local_task(features.time_round_trips, "round-trip times")
poisson_rates = local_task(features.fit_demand, "Poisson rates")
find_today = cached_task(features.infer_today, "find today's roster")
calibrate = cached_task(features.fit_calibration, "calibrate")


def build_features(
    history: History, settings: Settings, split: Split, resolve: Resolve
) -> Features:
    """Take the steps of `fit_features`, each as a task."""
    roster, settings = read_fleet(history, settings, resolve)
    model = fit_times(history, settings, split.fit, resolve)
    feasible = feasible_stations(history, model, split)
    world = round_trip_times(feasible, split)
    rates = poisson_rates(world, split)
    today = find_today(history.responses, world, split, settings, roster)
    world = apply_calibration(world, calibrate(world, split, today, settings))
    return Features(settings, split, world, roster, today, rates)
