"""Splitting the log's days into train, validation and test days, in time order."""

from emsplan.ingest.history import History
from emsplan.settings import Settings
from emsplan.studies import splits
from emsplan.studies.planning import study
from emsplan.tasks.runtime.task import local_task

split_by_weekday = local_task(study.split_by_weekday)
split_all_days = local_task(splits.split_all_days)


@local_task
def split_off_test_days(history: History, settings: Settings) -> splits.Split:
    """Hold out test days alone, for a study that chooses on sampled weeks."""
    return splits.split_all_days(history, settings).without_validation()
