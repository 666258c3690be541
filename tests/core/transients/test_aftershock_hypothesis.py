"""Each step of the aftershock hypothesis, against a plain calculation that has the method's numbers written out."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

from slipwatch.core import constants
from slipwatch.core.catalog.events import Catalog, Selection
from slipwatch.core.geometry.areas import Box
from slipwatch.core.transients.aftershock_hypothesis import (
    NO_MAINSHOCK,
    allow_for_aftershocks,
    allowed_counts,
    first_counted_event,
    great_magnitude,
    mixture_components,
)
from slipwatch.core.transients.aftershock_sequences import (
    Sequences,
    SourceColumns,
    WindowExtent,
    count_in_disc,
    generic_sequences,
    likeliest_sequences,
    possible_mainshocks,
    productivity_factor,
    reach_km,
    select_mainshocks,
    stands_out,
    starts_and_decays,
)
from slipwatch.core.transients.cylinders import Cylinders, Scale
from slipwatch.core.transients.disc_shares import log_disc_shares
from slipwatch.core.transients.mixture import fit_mixture
from tests.support import plain

M0 = 3.0
C = 0.003
KM_PER_DEGREE = np.radians(plain.EARTH_RADIUS_KM)
TABLE = log_disc_shares(constants.SEQUENCE_GAMMA)
WINDOW = WindowExtent(end=1000.0, centre=(plain.EARTH_RADIUS_KM, 0.0, 0.0), radius_km=20.0, days=40.0)
VOLUME = np.pi * 20**2 * 40
INTERPOLATION = 0.031
"""The bound h² |f″| / 8 on interpolating ln share: 2.8% in ln L, where h is 1/3 and |f″| ≤ 2, and 0.3% in distance."""


def catalog(time, east_km=0.0, magnitude=M0, north_km=0.0):
    """Events at offsets from the window's centre, which is where the equator meets the prime meridian."""
    time, north_km, east_km, magnitude = np.broadcast_arrays(np.atleast_1d(time), north_km, east_km, magnitude)
    return Catalog.of(time, north_km / KM_PER_DEGREE, east_km / KM_PER_DEGREE, magnitude)


def columns(events):
    return SourceColumns(events.time, events.axes, events.magnitude, M0)


def sequences_of(events):
    return generic_sequences(columns(events), np.arange(len(events)), WINDOW, TABLE)


def expecting(*counts):
    """Sequences of the first sources, with these expected counts."""
    return Sequences(np.arange(len(counts)), np.array(counts), np.ones(len(counts)), np.ones(len(counts)))


def disc_grid(rings=60, spokes=40):
    """Points that each stand for an equal share of the window's disc, in km east and north."""
    radius = 20 * np.sqrt((np.arange(rings) + 0.5) / rings)
    angle = 2 * np.pi * (np.arange(spokes) + 0.5) / spokes
    return np.outer(radius, np.cos(angle)).ravel(), np.outer(radius, np.sin(angle)).ravel()


def plain_per_e_fold(magnitude):
    return 10 ** (magnitude - 1.2 - M0) / np.log(1000 / C)


def plain_density(magnitude, km):
    length_squared = (0.6 * 10 ** (0.5 * magnitude - 1.85)) ** 2 + 4**2
    return length_squared / np.pi / (length_squared + km**2) ** 2


def plain_share(magnitude, east_km):
    east, north = disc_grid(400)
    return plain_density(magnitude, np.hypot(east - east_km, north)).mean() * np.pi * 20**2


def plain_count(time, east_km, magnitude):
    e_folds = np.log((1000 - time + C) / (max(960 - time, 0) + C))
    return plain_per_e_fold(magnitude) * plain_share(magnitude, east_km) * e_folds


@pytest.mark.parametrize(
    ("own_magnitudes", "expected"),
    [
        ([3.0, 3.1, 3.0], [4.6, 5.4, 6.0]),
        ([3.0, 4.9, 3.0], [4.6, 5.4, 6.0]),  # One peer is a doublet.
        ([4.1, 4.9, 3.0], [5.4, 6.0]),
        ([4.9, 4.9, 3.0], [6.0]),  # Exactly 0.5 below is a peer.
        ([3.0, 6.5, 3.0], [6.0]),  # The smaller ones do not explain that event.
        ([5.5, 6.5, 3.0], []),
    ],
)
def test_a_mainshock_has_at_most_one_peer_among_the_windows_events(own_magnitudes, expected):
    earlier = catalog([950.0, 951, 952], magnitude=[4.6, 5.4, 6.0])
    own = catalog([970.0, 980, 1000], magnitude=own_magnitudes)
    rows = select_mainshocks(columns(earlier), np.arange(3), WINDOW, own.time, own.magnitude)
    assert earlier.magnitude[rows].tolist() == expected


@pytest.mark.parametrize(
    ("size", "days_after", "below", "expected"),
    [
        (6.7, [0.3, 5.7], [0.3, 0.5], False),  # Iquique in March 2014.
        (6.7, [0.3, 0.3001], [0.3, 0.5], True),  # One aftershock, listed twice.
        (6.7, [0.0001, 0.3], [0.1, 0.3], True),  # The mainshock, listed twice.
        (6.7, [-2, -1, 0.3], [0.4, 0.3, 0.3], True),  # Foreshocks.
        (6.2, [-2, 0.3], [-0.5, 0.3], False),  # It is itself an aftershock.
        (5.0, [-2, -1], [0.4, 0.3], False),
    ],
)
def test_which_events_are_a_mainshocks_peers(size, days_after, below, expected):
    own = catalog([970, *(970 + np.array(days_after))], magnitude=[size, *(size - np.array(below))])
    assert stands_out(970.0, size, own.time, own.magnitude) == expected


OMORI = 980 + np.geomspace(0.01, 20, 40)
STEADY = np.linspace(980.5, 1000, 40)


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (OMORI, True),
        ([*np.linspace(961, 979, 10), *OMORI], True),  # Ordinary events, or a few foreshocks, came before.
        (STEADY, False),
        ([*np.linspace(970.1, 979.9, 40), *OMORI], False),  # It was as busy before the mainshock.
        (980 + np.linspace(0.01, 0.2, 40), True),  # It is too soon to say.
    ],
)
def test_a_sequence_must_begin_with_its_mainshock_and_decay(times, expected):
    assert starts_and_decays(980.0, 0.0, np.sort([980.0, *times])) == expected


@pytest.mark.parametrize(("magnitude", "expected"), [(5.5, []), (6.0, [0])])
def test_only_a_large_event_stays_the_mainshock_of_steady_activity(magnitude, expected):
    own = catalog(980.0, magnitude=magnitude).changed(catalog(STEADY))
    assert select_mainshocks(columns(own), np.arange(1), WINDOW, own.time, own.magnitude).tolist() == expected


def test_a_mainshock_is_dropped_once_its_whole_sequence_adds_next_to_nothing():
    oldest = 960 - plain_per_e_fold(5.0) * 40 / 0.02
    earlier = catalog([oldest - 1, oldest + 1], magnitude=5.0)
    own = catalog([1000.0])
    assert select_mainshocks(columns(earlier), np.arange(2), WINDOW, own.time, own.magnitude).tolist() == [1]


@pytest.mark.parametrize(
    ("time", "east_km", "magnitude"), [(990.0, 0.0, 5.0), (900.0, 19.0, 6.0), (959.0, 35.0, 5.5), (0.0, 150.0, 8.0)]
)
def test_a_generic_sequence_follows_baths_law_and_the_omori_law(time, east_km, magnitude):
    found = sequences_of(catalog(time, east_km, magnitude))
    assert found.share[0] == pytest.approx(plain_share(magnitude, east_km), rel=INTERPOLATION)
    assert found.expected[0] == pytest.approx(plain_count(time, east_km, magnitude), rel=INTERPOLATION)


def test_the_quick_filters_keep_every_sequence_that_matters():
    random = np.random.default_rng(0)
    east_km = 10 ** random.uniform(0, 3.5, 3000)
    events = catalog(1000 - 10 ** random.uniform(0, 5, 3000), east_km, random.uniform(4, 8.5, 3000).round(1))
    matters = sequences_of(events).expected >= 0.02
    beyond_rim_km = events.longitude * KM_PER_DEGREE - 20
    young_enough = np.isin(np.arange(3000), possible_mainshocks(events, M0, 960, 40))
    near_enough = beyond_rim_km <= reach_km(events.magnitude, M0, 20.0, 40.0)
    assert 300 < matters.sum() < 2700
    assert (young_enough & near_enough)[matters].all()
    assert not young_enough.all()
    assert not near_enough.all()


@pytest.mark.parametrize(
    ("count", "spread_km", "tolerance"),
    [
        (5000, 40, 0),  # A short stretch is counted whole.
        (100_000, 40, 0.08),  # A sample with 1,700 in the disc, which is good to 2.4%.
        (100_000, 400, 0),  # So few lie in the disc that no sample will do.
    ],
)
def test_the_count_in_a_disc_is_exact_or_from_a_large_sample(count, spread_km, tolerance):
    east, north = np.random.default_rng(1).normal(0, spread_km, (2, count))
    events = catalog(np.arange(float(count)), east, north_km=north)
    expected = (plain.chord(0, 0, events.latitude, events.longitude)[100:-100] <= 20).sum()
    assert count_in_disc(events.axes, 100, count - 100, WINDOW.centre, 20.0) == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize(
    ("age", "magnitude", "counted_from_age"),
    [(500.0, 6.0, 50.0), (12.0, 8.0, C + 10 ** ((8 - 4.5 - M0) / 0.75))],  # The second is incomplete for 4.6 days.
)
def test_a_sequence_is_rescaled_by_its_count_since_a_tenth_of_its_age(age, magnitude, counted_from_age):
    ages = age * (np.arange(120) + 0.5) / 100
    east_km = np.resize([5.0, 30.0], 120)
    events = catalog(960 - age, magnitude=magnitude).changed(catalog(960 - age + ages, east_km))
    observed = ((ages >= counted_from_age) & (ages < age) & (east_km < 20)).sum()
    generic = plain_per_e_fold(magnitude) * 0.7 * np.log(age / counted_from_age)
    assert productivity_factor(columns(events), 0, 0.7, WINDOW) == pytest.approx((1 + observed) / (1 + generic))


def test_a_small_mainshock_is_allowed_at_most_ten_times_its_generic_sequence():
    events = catalog(860.0, magnitude=4.5).changed(catalog(np.linspace(871, 959, 100)))
    assert productivity_factor(columns(events), 0, 0.7, WINDOW) == 10


@pytest.mark.parametrize("time", [958.0, 980.0])
def test_a_sequence_with_no_complete_past_is_not_rescaled(time):
    assert productivity_factor(columns(catalog(time, magnitude=8.0)), 0, 0.7, WINDOW) == 1


def test_only_the_three_largest_sequences_that_are_not_negligible_are_kept():
    sources = columns(catalog([970.0, 971, 972, 973, 974], magnitude=6.0))
    largest = likeliest_sequences(sources, expecting(2.0, 9.0, 0.5, 4.0, 1.0), WINDOW)
    assert largest.mainshock.tolist() == [1, 3, 0]
    assert largest.expected.tolist() == [9, 4, 2]
    assert likeliest_sequences(sources, expecting(0.019, 0.021), WINDOW).mainshock.tolist() == [1]


def test_the_swarm_test_allows_a_mainshock_inside_the_window_four_times_its_count():
    sources = columns(catalog([900.0, 980], magnitude=6.0))
    assert allowed_counts(sources, expecting(2.0, 3.0), WINDOW) == (2 + 12, 2**2 + 12**2)


def test_the_great_magnitude_follows_the_regions_minimum_between_6_and_7():
    assert [great_magnitude(each) for each in (1.0, 3.0, 4.5)] == pytest.approx([6, 6.5, 7], abs=1e-5)


@pytest.mark.parametrize(("magnitudes", "expected"), [([6.0, 6.0], 0), ([7.0, 6.0], 2), ([7.0, 7.0], 3)])
def test_events_up_to_the_last_great_mainshock_are_not_counted(magnitudes, expected):
    sources = columns(catalog([970.0, 985], magnitude=magnitudes))
    times = np.array([965.0, 970, 980, 1000])
    assert first_counted_event(sources, expecting(5.0, 5.0), 6.5, times) == expected


def test_each_component_integrates_to_one_over_the_window():
    mainshocks = catalog([900.0, 980], [25.0, 10.0], [6.0, 7.0])
    sequences = sequences_of(mainshocks)
    east, north = disc_grid(30, 12)
    edges = np.concatenate([np.linspace(960, 980, 11), 980 + np.geomspace(1e-5, 20, 100)])
    middles = (edges[1:] + edges[:-1]) / 2
    grid = catalog(np.repeat(middles, len(east)), np.tile(east, len(middles)), north_km=np.tile(north, len(middles)))
    cell_volume = np.repeat(np.diff(edges), len(east)) * np.pi * 20**2 / len(east)
    densities, penalties = mixture_components(
        columns(mainshocks), sequences, WINDOW, VOLUME, 6.5, grid.time, grid.axes, np.arange(len(grid))
    )
    assert densities @ cell_volume == pytest.approx(
        [1, 1, 1, 1], rel=INTERPOLATION
    )  # The great one has two components.
    assert penalties == pytest.approx([1, *(1 + 1 / sequences.expected[[0, 1, 1]])])
    assert densities[2:, grid.time < 980].max() < 1e-20


def plain_mixture_ratio(rate, densities, penalties):
    def cost(counts):
        return counts @ penalties - np.log1p(counts @ densities / rate).sum()

    return -minimize(cost, np.ones(len(penalties)), bounds=[(0, None)] * len(penalties)).fun


@pytest.mark.parametrize("components", [0, 1, 2, 4])
def test_the_mixture_fit_comes_close_to_the_maximum_from_below(components):
    random = np.random.default_rng(components)
    rate = 10 ** random.uniform(-6, -3, 60)
    densities = 10 ** random.uniform(-7, -2, (components, 60))
    penalties = random.uniform(1, 2, components)
    best = plain_mixture_ratio(rate, densities, penalties) if components else 0
    assert best - 0.01 <= fit_mixture(rate, densities, penalties) <= best + 1e-6


def second_score(events, rate):
    """The hypothesis for the window that ends with the last event, where every event has the same rate."""
    box = Box(-2, 2, -2, 2)
    cylinders = Cylinders.trailing(events, Scale(20 / 2**0.5, 40), box, np.array([len(events) - 1]))
    intensity = SimpleNamespace(sources=events, selection=Selection(box, M0))
    return allow_for_aftershocks(intensity, cylinders, 40, np.full(len(events), rate))


def test_with_no_mainshock_the_second_score_is_the_poisson_likelihood_ratio():
    found = second_score(catalog(np.linspace(961, 1000, 30)), 2 / VOLUME)
    assert found.log_likelihood_ratio[0] == pytest.approx(30 * np.log(30 / 2) - 28, abs=0.01)
    assert (found.mainshock[0], found.mean[0]) == (NO_MAINSHOCK, 0)


def test_the_steps_together_match_a_plain_calculation():
    random = np.random.default_rng(2)
    aftershocks = catalog(975 + np.geomspace(0.01, 20, 20), random.normal(8, 3, 20))
    steady = catalog(np.linspace(961, 1000, 25), np.append(random.uniform(-18, 18, 24), 0))
    events = catalog(975.0, 8.0, 5.8).changed(aftershocks).changed(steady)
    rate = 2 / VOLUME
    age = events.time - 975
    in_space = plain_density(5.8, events.longitude * KM_PER_DEGREE - 8) / plain_share(5.8, 8)
    in_time = np.where(age > 0, 1 / (np.abs(age) + C) / np.log((25 + C) / C), 0)
    densities = np.array([np.full(len(events), 1 / VOLUME), in_space * in_time])
    penalties = np.array([1, 1 + 1 / plain_count(975, 8, 5.8)])
    expected = plain_mixture_ratio(rate, densities, penalties) - plain_mixture_ratio(rate, densities[1:], penalties[1:])

    found = second_score(events, rate)
    assert found.log_likelihood_ratio[0] == pytest.approx(expected, rel=0.01)
    assert 5 < expected < plain.best_gain(np.full(len(events), rate), VOLUME) / 2
    assert events.magnitude[found.mainshock[0]] == 5.8
    assert found.mean[0] == pytest.approx(4 * plain_count(975, 8, 5.8), rel=INTERPOLATION)
