"""Straight-line distances. A point is a row of (latitude, longitude) in degrees."""

import numpy as np
import polars as pl

from emsplan.core.arrays import Floats, Ints

EARTH_KM = 6371.0088


def points(frame: pl.DataFrame) -> Floats:
    return np.asarray(frame.select("lat", "lon").to_numpy(), np.float64).reshape(-1, 2)


def km_between(origins: Floats, destinations: Floats) -> Floats:
    """Give the great-circle distance between each pair of rows."""
    start, end = np.radians(origins), np.radians(destinations)
    north, east = (np.sin((end[..., axis] - start[..., axis]) / 2) ** 2 for axis in (0, 1))
    chord = np.sqrt(north + np.cos(start[..., 0]) * np.cos(end[..., 0]) * east)
    return np.asarray(2 * EARTH_KM * np.arcsin(np.minimum(chord, 1)))


def km_table(origins: Floats, destinations: Floats) -> Floats:
    """Give the distances as [origin, destination]."""
    return km_between(origins[:, None], destinations[None])


def nearest(places: Floats, positions: Floats) -> Ints:
    """For each position, find the index of the nearest place."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(on_sphere(places)).query(on_sphere(positions))[1], np.int64)


def on_plane(positions: Floats, sites: Floats) -> Floats:
    """Project to (east, north) km on the plane that touches the globe amid the `sites`."""
    return np.asarray(EARTH_KM * on_sphere(positions) @ plane_axes(sites)[:2].T)


def off_plane(xy: Floats, sites: Floats) -> Floats:
    """Invert `on_plane`. What lies beyond the globe's edge is put on it."""
    flat = (xy / EARTH_KM).clip(-1, 1)
    up = np.sqrt((1 - (flat**2).sum(axis=1)).clip(0))
    x, y, z = (np.column_stack([flat, up]) @ plane_axes(sites)).T
    lat, lon = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
    return np.asarray(np.degrees(np.column_stack([lat, lon])))


def plane_axes(sites: Floats) -> Floats:
    """Give the directions in space of east, north and up, amid the `sites`."""
    up = on_sphere(sites).mean(axis=0)
    up /= np.linalg.norm(up)
    lon = np.arctan2(up[1], up[0])
    east = np.array([-np.sin(lon), np.cos(lon), 0])
    return np.array([east, np.cross(up, east), up])


def on_sphere(positions: Floats) -> Floats:
    lat, lon = np.radians(positions).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
