"""Opens the source of driving times that the settings name."""

from collections.abc import Callable
from pathlib import Path

from emsplan.core.travel import Router
from emsplan.ingest.history import History
from emsplan.settings.simulation import TravelSettings


def open_router(
    history: History, settings: TravelSettings, resolve: Callable[[str], Path]
) -> Router | None:
    """Return the matrix or the road network, or None if travel is by distance."""
    if settings.matrix:
        from emsplan.fit.travel.matrix import open_matrix

        return open_matrix(resolve(settings.matrix), history)
    if settings.roads:
        from emsplan.fit.travel.roads import open_roads

        return open_roads(resolve(settings.roads), resolve(".emsplan/roads"))
    return None
