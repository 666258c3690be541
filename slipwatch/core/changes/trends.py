"""Decade trends of the background rate around places, by two declusterings (Marsan et al. 2017, section 3).

A trend is φ, the rate at the end of the period over the rate at its start.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from slipwatch.core.catalog.events import Catalog
from slipwatch.core.catalog.periods import observed_time
from slipwatch.core.changes.declustering import Declustered
from slipwatch.core.changes.magnitude_drift import imitated_rate_change
from slipwatch.core.changes.quadratic import QuadraticFits
from slipwatch.core.geometry.areas import Box
from slipwatch.core.geometry.sphere import positions, wrap_longitude
from slipwatch.core.types import Floats, Mask

_MAX_PHI_DIFFERENCE = 0.3
"""Two values of φ on opposite sides of 1 are consistent if they differ by less (Marsan et al. 2017)."""
_MIN_LARGE_EVENTS = 10
"""Background events. With fewer large ones, their interval of φ is not trusted to confirm a trend."""
_MAX_LOST_SHARE = 0.25
"""The most loss of background that a trend is corrected for. The correction is of first order, and diverges at 0.63."""


def grid_nodes(box: Box, spacing_deg: float) -> tuple[Floats, Floats]:
    """Return the latitudes and longitudes, in degrees, of the nodes in a box at whole multiples of the spacing."""

    def multiples(first: float, last: float) -> Floats:
        return spacing_deg * np.arange(np.ceil(first / spacing_deg - 1e-6), np.floor(last / spacing_deg + 1e-6) + 1)

    longitude, latitude = np.meshgrid(multiples(box.west, box.east), multiples(box.south, box.north))
    return latitude.ravel().round(6), wrap_longitude(longitude.ravel()).round(6)


def counts_within(events: Catalog, latitude: Floats, longitude: Floats, radius_km: Floats | float) -> np.ndarray:
    """Return the number of epicentres within `radius_km` of each place. Latitudes and longitudes are in degrees."""
    return KDTree(events.position.T).query_ball_point(positions(latitude, longitude).T, radius_km, return_length=True)


def members_within(events: Catalog, latitude: Floats, longitude: Floats, radius_km: Floats | float) -> csr_array:
    """Return a sparse matrix of shape (places, events), with 1 where the epicentre is within `radius_km`.

    The places' latitudes and longitudes are in degrees.
    """
    near = KDTree(events.position.T).query_ball_point(positions(latitude, longitude).T, radius_km, return_sorted=False)
    columns = np.concatenate([np.empty(0, np.int32), *(np.array(rows, np.int32) for rows in near)])
    row_starts = np.cumsum([0, *map(len, near)])
    return csr_array((np.ones(len(columns)), columns, row_starts), shape=(len(latitude), len(events)))


def _confirmed_by_large_events(members: csr_array, share: Floats, large_weights: Floats, phi: Floats) -> Mask:
    """Return whether each set's large events alone confirm its trend: their interval of φ lies wholly beyond √`phi`."""
    low, high = QuadraticFits.of(members, share, large_weights).interval
    half_trend = np.sqrt(phi)
    return np.where(phi > 1, low > half_trend, high < half_trend) & (members @ large_weights >= _MIN_LARGE_EVENTS)


def allow_for_lost_background(fits: QuadraticFits, lost_share: Floats) -> QuadraticFits:
    """Correct the fits to nearest-neighbour background counts for the events that fell near another by chance.

    That happens more often while the rate is high. If a set loses `lost_share` of its background at its mean rate, it
    keeps (1 - `lost_share`)^x at x times that rate, which to first order multiplies ln φ by 1 + ln(1 - `lost_share`).
    So ln φ and its error are divided by that factor. The mean rate stays.
    """
    flattening = 1 + np.log1p(-np.minimum(lost_share, _MAX_LOST_SHARE))
    final_share = 1 / (1 + fits.phi ** (-1 / flattening))
    counted_final_share = 1 / (1 + fits.phi**-1.0)
    moved = (fits.initial + fits.final) * (final_share - counted_final_share)
    dispersion = fits.dispersion / flattening**2
    return replace(fits, initial=fits.initial - moved, final=fits.final + moved, dispersion=dispersion)


@dataclass(frozen=True)
class Trends:
    """The trends of the background rate in several sets of events. Each attribute has a value for each set.

    Attributes
    ----------
    events : the number of events, before declustering.
    etas, neighbour : the fits after declustering by ETAS and by nearest neighbours.
    shifted : a shift in completeness could explain the trend.
    """

    events: Floats
    etas: QuadraticFits
    neighbour: QuadraticFits
    shifted: Mask

    @classmethod
    def of(
        cls, members: csr_array, by_etas: Declustered, by_neighbour: Mask, lost: Mask, large_weights: Floats
    ) -> "Trends":
        """Fit each set's trend under both declusterings, and check it against a drift of the magnitudes.

        Parameters
        ----------
        members : a matrix of sets by the events of `by_etas`, with 1 where the event is in the set.
        by_neighbour : the events that nearest-neighbour declustering leaves as background.
        lost : the events that it takes for triggered even when all times are random.
        large_weights : the result of `large_event_weights`.
        """
        events = by_etas.events
        weight = by_etas.weight
        min_magnitude = by_etas.parameters.m0
        share = (observed_time(by_etas.gaps, events.time) - by_etas.start) / by_etas.days
        etas = QuadraticFits.of(members, share, weight)
        lost_share = members @ (weight * lost) / np.maximum(members @ weight, 1.0)
        neighbour = allow_for_lost_background(QuadraticFits.of(members, share, by_neighbour.astype(float)), lost_share)
        phi = (etas.phi + neighbour.phi) / 2
        direction = np.sign(phi - 1)
        # One place has too few events to show every shift, so a shift in the whole region's magnitudes counts too.
        locally = imitated_rate_change(members, share, events.magnitude, weight, min_magnitude)
        regionally = imitated_rate_change(np.ones((1, len(events))), share, events.magnitude, weight, min_magnitude)
        imitated = (direction != 0) & ((locally == direction) | (regionally == direction))
        shifted = imitated & ~_confirmed_by_large_events(members, share, large_weights, phi)
        return cls(members.sum(axis=1), etas, neighbour, shifted)

    @property
    def phi(self) -> Floats:
        """The mean of the two declusterings' φ."""
        return (self.etas.phi + self.neighbour.phi) / 2

    @property
    def interval(self) -> Floats:
        """The interval of φ, of shape (2, sets). It spans those of both declusterings, whose errors differ in kind."""
        etas_low, etas_high = self.etas.interval
        neighbour_low, neighbour_high = self.neighbour.interval
        return np.array([np.minimum(etas_low, neighbour_low), np.maximum(etas_high, neighbour_high)])

    @property
    def consistent(self) -> Mask:
        """Whether the two φ agree by the paper's rule: both above 1, both below, or less than 0.3 apart."""
        same_side = (self.etas.phi - 1) * (self.neighbour.phi - 1) > 0
        return same_side | (np.abs(self.etas.phi - self.neighbour.phi) < _MAX_PHI_DIFFERENCE)


def coupling_change(phi: Floats, initial_coupling: float) -> Floats:
    """Return the change Δχ of plate coupling that a trend φ implies, from an initial χ between 0 and 1.

    The background rate is taken to follow the aseismic slip rate, which is in proportion to 1 - χ.
    """
    return (1 - initial_coupling) * (1 - phi)
