"""Coordinates and distances on a spherical Earth.

Every distance is the chord between two epicentres. It is within 0.03% of the great circle up to 500 km, needs
no projection, and the cap within a chord r has an area of exactly πr², so a kernel that integrates to one on
the plane does so here.
"""

import numpy as np

from slipwatch.core.types import Floats

EARTH_RADIUS_KM = 6371.0
"""km. The Earth's mean radius."""


def wrap_longitude(longitude: Floats) -> Floats:
    """Return longitudes in degrees from -180 to 180. Values already in that range are returned bit for bit."""
    return np.where(np.abs(longitude) <= 180, longitude, np.round((longitude + 180) % 360 - 180, 9))


def positions(latitude: Floats, longitude: Floats) -> Floats:
    """Convert latitudes and longitudes in degrees to Earth-centred x, y and z in km, of shape (3, n)."""
    phi = np.radians(latitude)
    lam = np.radians(longitude)
    return EARTH_RADIUS_KM * np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])


def hypocentres(latitude: Floats, longitude: Floats, depth: Floats) -> Floats:
    """Convert latitudes and longitudes in degrees and depths in km to Earth-centred km, of shape (3, n)."""
    return positions(latitude, longitude) * (1 - depth / EARTH_RADIUS_KM)


def coordinates(position: Floats) -> tuple[Floats, Floats]:
    """Return the latitudes and longitudes, in degrees, of Earth-centred positions. They need not be on the surface."""
    x, y, z = position
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def distances(position: Floats, point: Floats) -> Floats:
    """Return the distance in km from each Earth-centred position, of shape (3, n), to one point, of shape (3,)."""
    return np.sqrt(((position - point[:, None]) ** 2).sum(axis=0))


def displace(
    latitude: Floats | float, longitude: Floats | float, distance_km: Floats | float, azimuth: Floats
) -> tuple[Floats, Floats]:
    """Return the latitudes and longitudes, in degrees, that lie at given distances and azimuths from starting places.

    Parameters
    ----------
    latitude, longitude : the starting places, in degrees.
    distance_km : the chord from each starting place.
    azimuth : in degrees east of north.
    """
    angle = 2 * np.arcsin(np.minimum(distance_km / (2 * EARTH_RADIUS_KM), 1))
    phi = np.radians(latitude)
    bearing = np.radians(azimuth)
    north = np.sin(angle) * np.cos(bearing)
    east = np.sin(angle) * np.sin(bearing)
    outward = np.cos(phi) * np.cos(angle) - np.sin(phi) * north
    upward = np.sin(phi) * np.cos(angle) + np.cos(phi) * north
    new_latitude, longitude_change = coordinates(np.array([outward, east, upward]))
    return new_latitude, wrap_longitude(longitude + longitude_change)


def km_between(one: tuple[float, float], other: tuple[float, float]) -> float:
    """Return the straight distance in km between two places at the surface, each a latitude and a longitude."""
    ends = positions(*np.transpose([one, other]))
    return float(np.linalg.norm(ends[:, 0] - ends[:, 1]))
