"""No look-ahead, one engine, any order, dated models and no half steps."""

import shutil
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slipwatch.core.etas.fit import FitError
from slipwatch.core.transients import intensity
from slipwatch.monitor.detectors.transients import refits
from slipwatch.monitor.store.database import Store
from tests.support import plain
from tests.support.engines import Rig, identities
from tests.support.worlds import END, REGION, SLIP_START, day, story

pytestmark = pytest.mark.slow
EVENTS = story()
TRAINED = day("2003-01-01")
LAST_TWO_YEARS = REGION + "alerts_from = 2002-01-01\nend = 2004-01-01\n"


@pytest.fixture(scope="module")
def whole():
    with Store.temporary() as store:
        yield Rig(store, REGION, replaying=True).put(EVENTS).step()


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """A database with the models of 2002 and 2003, and the events up to the first of 2003."""
    path = tmp_path_factory.mktemp("trained") / "trained.db"
    with Store(path, write=True) as store:
        Rig(store, LAST_TWO_YEARS).put(EVENTS[: EVENTS.time.searchsorted(TRAINED) + 1]).step(TRAINED + 30)
    return path


@contextmanager
def copy_of(path):
    with TemporaryDirectory() as folder, Store(Path(shutil.copy(path, folder)), write=True, durable=False) as store:
        yield Rig(store, LAST_TWO_YEARS)


def assert_rates_are_a_fresh_sum(rig, catalog):
    sources = catalog[catalog.latitude.between(9, 14) & catalog.longitude.between(59, 64) & (catalog.magnitude >= 3)]
    targets = sources[sources.latitude.between(10, 13) & sources.longitude.between(60, 63)].sort_values("id")
    stored = rig.rows("SELECT id, triggered_rate FROM rates JOIN events ON key = event ORDER BY id")
    model = rig.engine.status.model
    assert [identity for identity, _ in stored] == targets.id.tolist()
    np.testing.assert_allclose(
        [rate for _, rate in stored], plain.nu(model.fits.strict.parameters, sources, targets), rtol=1e-6
    )


def left_out_ids(rig):
    ids = dict(rig.rows("SELECT key, id FROM events"))
    return {ids[row.key] for row in rig.engine.status.left_out}


ROWS = st.integers(0, 10**6)
OPERATIONS = st.one_of(
    st.tuples(st.just("arrive"), ROWS, st.integers(1, 40)),
    st.tuples(st.just("again"), ROWS, st.integers(1, 5)),
    st.tuples(st.just("delete"), ROWS, st.integers(1, 5)),
    st.tuples(st.just("magnitude"), ROWS, st.sampled_from([2.0, 3.0, 4.4, 7.5])),
    st.tuples(st.just("latitude"), ROWS, st.sampled_from([9.5, 10.0, 12.2, 40.0])),
    st.tuples(st.just("same time"), ROWS, ROWS),
    st.tuples(st.just("twin"), ROWS, st.sampled_from([0, 1e-7])),
    st.tuples(st.just("restart"), st.none(), st.none()),
)


@pytest.mark.parametrize("examples", [6, pytest.param(60, marks=pytest.mark.validation)])
def test_order_does_not_matter(trained, examples):
    @settings(max_examples=examples)
    @given(st.lists(st.tuples(OPERATIONS, st.booleans()), min_size=4, max_size=25), st.integers(0, 99))
    def check(operations, seed):
        assert_order_leaves_no_trace(trained, operations, seed)

    check()


def assert_order_leaves_no_trace(trained, operations, seed):
    first = EVENTS.time.searchsorted(TRAINED) + 1
    catalog = EVENTS[:first]
    waiting = EVENTS[first : first + 110].sample(frac=1, random_state=seed)
    with copy_of(trained) as rig, copy_of(trained) as at_once:
        for (name, one, other), step in operations:
            # Mostly the latest events, which is where the alerts are.
            row = None if one is None else len(catalog) - 1 - one % (len(catalog) if one % 3 == 0 else 40)
            new = catalog[:0]
            gone = []
            if name == "arrive":
                new = waiting[:other]
                waiting = waiting[other:]
            elif name == "again":
                new = catalog[row : row + other]
            elif name == "delete":
                gone = catalog.id[row : row + other].tolist()
            elif name == "same time":
                new = catalog.iloc[[row]].assign(time=catalog.time.iloc[other % len(catalog)])
            elif name == "twin":
                new = catalog.iloc[[row]].assign(id=f"twin{one}", time=catalog.time.iloc[row] + other)
            elif name == "restart":
                rig.restart()
            else:
                new = catalog.iloc[[row]].assign(**{name: other})
            catalog = pd.concat([catalog[~catalog.id.isin([*new.id, *gone])], new], ignore_index=True)
            rig.put(new, gone)
            if step:
                rig.step()
        catalog = pd.concat([catalog, waiting], ignore_index=True)
        rig.put(waiting).step()
        at_once.put(catalog, set(EVENTS.id) - set(catalog.id)).step()

        # An event that is revised to M7.5 has no aftershocks to match, so screening may leave it out.
        left_out = left_out_ids(rig)
        assert left_out == left_out_ids(at_once)
        assert left_out <= set(catalog.id[catalog.magnitude == 7.5])
        assert_rates_are_a_fresh_sum(rig, catalog[~catalog.id.isin(left_out)])
        np.testing.assert_allclose(rig.scores(), at_once.scores(), rtol=1e-6, atol=1e-6)
        probabilities = "SELECT background_probability FROM rates JOIN events ON key = event ORDER BY id"
        np.testing.assert_allclose(rig.rows(probabilities), at_once.rows(probabilities), rtol=1e-6)
        episodes = "SELECT DISTINCT time FROM alert_windows ORDER BY time"
        assert rig.rows(episodes) == at_once.rows(episodes)


def test_deleting_a_dominant_source_leaves_no_rounding_behind(trained):
    with copy_of(trained) as rig:
        catalog = EVENTS[: EVENTS.time.searchsorted(TRAINED) + 1]
        rig.put(catalog[1:2].assign(id="ghost", time=catalog.time[1] - 1e-6)).step(TRAINED + 30)
        assert_rates_are_a_fresh_sum(rig.put(deleted=["ghost"]).step(TRAINED + 30), catalog)


def test_a_new_event_costs_one_pass_over_its_sources(trained, monkeypatch):
    pairs = []
    first = EVENTS.time.searchsorted(TRAINED) + 1

    def counted(model, sources, targets, *more, real=intensity.triggered_rate):
        pairs.append(len(sources) * len(targets))
        return real(model, sources, targets, *more)

    with copy_of(trained) as rig:
        rig.step()
        monkeypatch.setattr(intensity, "triggered_rate", counted)
        rig.put(EVENTS[first : first + 1].assign(latitude=11.0, longitude=61.0)).step()
    assert sum(pairs) == first + 1


@pytest.mark.parametrize(
    "cut", [day("2001-07-01"), day("2002-01-01"), SLIP_START + 1, SLIP_START + 9, day("2004-01-02")]
)
def test_cutting_the_catalog_changes_nothing_earlier(whole, store, cut):
    rig = Rig(store, REGION).put(EVENTS[EVENTS.time < cut]).step(cut)
    assert identities(rig.alerts()) == identities([alert for alert in whole.alerts() if day(alert["time"]) < cut])
    assert rig.scores().tolist() == whole.scores()[whole.scores()[:, 0] < cut].tolist()


def test_events_one_at_a_time_give_the_same_as_all_at_once(whole, store):
    rig = Rig(store, REGION, replaying=True)
    for row in range(len(EVENTS)):
        rig.put(EVENTS[row : row + 1]).step(EVENTS.time[row])
        if row % 97 == 0:
            rig.restart()
    assert rig.step().alerts() == whole.alerts()
    assert len(whole.alerts()) > 2
    assert rig.scores().tolist() == whole.scores().tolist()


def test_an_event_dated_in_the_future_waits_for_its_time(store):
    rig = Rig(store, LAST_TWO_YEARS).put(EVENTS).step(SLIP_START)
    assert rig.scores()[:, 0].max() <= SLIP_START < rig.step().scores()[:, 0].max()


def test_models_fall_on_the_calendar_and_are_stored(whole):
    first, *later = [date for (date,) in whole.rows("SELECT date FROM models ORDER BY date")]
    inside = EVENTS[EVENTS.latitude.between(10, 13) & EVENTS.longitude.between(60, 63)]
    month = pd.Timestamp(inside.time.iloc[114], unit="D").normalize() + pd.offsets.MonthBegin()
    assert first == day(month)
    assert later == [day(f"{year}-01-01") for year in range(month.year + 1, 2005)]


def test_a_quarterly_calendar_skips_what_could_raise_no_alert(store):
    rig = Rig(store, REGION + 'refit = "quarterly"\nalerts_from = 2003-11-15').put(EVENTS).step()
    assert rig.rows("SELECT date FROM models") == [(day(date),) for date in ("2003-10-01", "2004-01-01", "2004-04-01")]


def test_a_failed_refit_leaves_the_last_model_in_force_and_says_so(store, monkeypatch, caplog):
    def failing(selection, sources, date, *rest, real=refits.make_model):
        if date == TRAINED:
            raise FitError("it did not settle")
        return real(selection, sources, date, *rest)

    monkeypatch.setattr(refits, "make_model", failing)
    rig = Rig(store, LAST_TWO_YEARS).put(EVENTS).step()
    assert "the refit of 2003-01-01 failed (it did not settle); the model of 2002-01-01 stays in force" in caplog.text
    assert any(SLIP_START < day(alert["time"]) < SLIP_START + 20 for alert in rig.alerts())
    rig.restart()
    assert "2003-01-01 failed" in rig.step().engine.status.problem


@pytest.mark.parametrize("table", ["rates", "scores", "alerts", "outbox", "regions"])
def test_a_step_that_fails_anywhere_commits_nothing_and_is_made_again(trained, table):
    def dump(rig):
        with closing(sqlite3.connect(rig.store.path)) as connection:
            return [line for line in connection.iterdump() if line.startswith("INSERT")]

    with copy_of(trained) as rig, copy_of(trained) as unharmed:
        before = dump(rig.step(TRAINED + 30).put(EVENTS))
        rig.rows(f"CREATE TRIGGER fault BEFORE INSERT ON {table} BEGIN SELECT RAISE(ABORT, 'fault'); END")
        with pytest.raises(sqlite3.IntegrityError):
            rig.step()
        assert dump(rig) == before
        rig.rows("DROP TRIGGER fault")
        assert dump(rig.step()) == dump(unharmed.put(EVENTS).step())


@pytest.mark.parametrize(("count", "message"), [(0, "no events in the region yet"), (30, "too few events to fit: ")])
def test_a_region_without_enough_events_says_so_and_goes_on(store, count, message):
    rig = Rig(store, LAST_TWO_YEARS).put(EVENTS[:count]).step()
    assert rig.engine.status.model is None
    assert message in rig.engine.status.problem
    assert rig.put(EVENTS).step(END).engine.status.model.fits.date == TRAINED


def test_the_antimeridian_changes_nothing_but_longitudes(whole, store):
    moved = EVENTS.assign(longitude=(EVENTS.longitude + 119.2 + 180) % 360 - 180)
    rig = Rig(store, REGION.replace("[60, 63]", "[179.2, -177.8]")).put(moved).step()
    np.testing.assert_allclose(rig.scores(), whole.scores(), atol=1e-4)
    for here, there in zip(whole.alerts(), rig.alerts(), strict=True):
        assert plain.chord(here["latitude"], here["longitude"] + 119.2, there["latitude"], there["longitude"]) < 0.2
    assert any(SLIP_START < day(alert["time"]) < SLIP_START + 20 for alert in rig.alerts())
