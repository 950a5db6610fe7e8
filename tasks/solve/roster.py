"""A roster study's solves."""

from emsplan.studies.rostering import budget, features
from emsplan.studies.rostering import study as roster
from emsplan.studies.rostering.design import RosterDesign
from emsplan.studies.rostering.study import HoursCurve, RosterStudy
from emsplan.tasks.runtime.task import WorkerTask, local_task

forecast_demand = local_task(features.forecast_demand)
scale_to_demand = local_task(features.scale_to_demand)
settle_budget = WorkerTask(roster.settle_budget, "find need by hour")
set_up_study = local_task(roster.set_up_study)
follow_demand = WorkerTask(RosterStudy.follow_demand, "follow calls per hour")
pick_shifts = WorkerTask(RosterStudy.pick_shifts, "pick shifts")
pick_shifts_cautiously = WorkerTask(RosterStudy.pick_shifts_cautiously, "pick shifts cautiously")
polish = WorkerTask(RosterStudy.polish, "polish")


def try_other_hours(study: RosterStudy, picked: RosterDesign) -> HoursCurve:
    points = []
    for share in budget.CURVE:
        task = WorkerTask(RosterStudy.try_hours, f"roster for {share:.0%} of the hours")
        points.append(task.submit(study, picked, share))
    return study.join_curve(point.result() for point in points)
