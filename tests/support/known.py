"""Real swarms and mainshock sequences that are known from other evidence."""

from dataclasses import dataclass

from tests.support import plain
from tests.support.worlds import day


@dataclass(frozen=True)
class Known:
    """A known episode, which lasts `days` and lies within `km` of a place.

    `region` names the region of `benchmarks/skill/regions.toml` that holds it. `start` is the time of its first event
    that is large enough for that region.
    """

    name: str
    region: str
    start: str
    days: float
    latitude: float
    longitude: float
    km: float = 40

    def holds(self, time, latitude, longitude):
        """Tell whether a time and place lie within the episode."""
        near = plain.chord(self.latitude, self.longitude, latitude, longitude) < self.km
        return bool(near and 0 <= time - day(self.start) < self.days)


SWARMS = [
    Known("outer rise 1995", "tohoku", "1995-04-04T05:47", 20, 36.8, 144.1),
    Known("Izu 1993", "kanto-1990", "1993-05-26T15:50", 8, 35.0, 139.1),
    Known("Izu 1995", "kanto-1990", "1995-09-29T00:40", 8, 35.0, 139.1),
    Known("Boso 1996", "kanto-1990", "1996-05-17T00:10", 8, 35.3, 140.4),
    Known("Izu 1996", "kanto-1990", "1996-10-15T14:10", 8, 35.0, 139.1),
    Known("Izu 1997", "kanto-1990", "1997-03-03T00:50", 8, 35.0, 139.1),
    Known("Boso 2024", "kanto-2021", "2024-02-27T00:10", 12, 35.3, 140.4),
    Known("Tokara 2023", "tokara", "2023-09-07T16:10", 8, 29.3, 129.3),
]
LONG_EPISODES = [
    Known("Cahuilla", "anza", "2016-08-01", 942, 33.49, -116.795, 5),
    Known("L'Aquila foreshocks", "apennines", "2009-01-01", 95.06, 42.34, 13.38, 15),
    Known("Gubbio", "apennines", "2013-08-01", 517, 43.39, 12.52, 15),
    Known("Campi Flegrei, August 2023", "flegrei", "2023-08-15", 51, 40.83, 14.13, 6),
    Known("Campi Flegrei, April 2024", "flegrei", "2024-04-01", 61, 40.83, 14.13, 6),
    Known("Campi Flegrei, February 2025", "flegrei", "2025-02-14", 11, 40.83, 14.13, 6),
    Known("Iquique, July 2013", "iquique", "2013-07-17", 45, -20.3, -70.7, 70),
    Known("Iquique, January 2014", "iquique", "2014-01-04", 21, -20.6, -70.7, 70),
    Known("Iquique foreshocks", "iquique", "2014-03-16", 16.99, -19.9, -70.9, 70),
]
"""These have no sharp first event, so `start` is a date before it. Their dates and radii are model-labelled."""
MAINSHOCKS = [
    Known("Sanriku 1994", "tohoku", "1994-12-28T12:19", 180, 40.4, 143.7, 150),
    Known("Iwate 2008", "tohoku", "2008-06-13T23:43", 180, 39.0, 140.9, 60),
    Known("Tohoku 2011, the whole box", "tohoku", "2011-03-11T05:46", 366, 38.1, 142.9, 500),
    Known("Kobe 1995", "kobe", "1995-01-16T20:46", 180, 34.6, 135.0, 60),
    Known("Noto 2024", "noto", "2024-01-01T07:10", 180, 37.5, 137.3, 120),
    Known("Borrego Springs 2016", "anza", "2016-06-10T08:04", 180, 33.43, -116.44, 15),
    Known("L'Aquila 2009", "apennines", "2009-04-06T01:32", 180, 42.34, 13.38, 40),
    Known("Iquique 2014", "iquique", "2014-04-01T23:46", 180, -19.6, -70.8, 200),
]
