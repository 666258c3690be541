import pandas as pd
import pytest

from slipwatch.monitor.alerts.alert import Finding
from slipwatch.monitor.alerts.delivery import Enclosures, OutboxSender
from slipwatch.monitor.alerts.log import AlertLog
from slipwatch.monitor.alerts.messages import chance_words, rarity_words
from slipwatch.monitor.detectors.slow_changes.details import RateChangeDetails
from slipwatch.monitor.detectors.unwatched import close_unwatched
from slipwatch.monitor.store.database import Store
from tests.support import plain
from tests.support.engines import Rig, identities
from tests.support.made_up_alerts import rate_change_alert
from tests.support.worlds import END, HOOK, QUICK, RARE, SLIP_START, config, day, story

pytestmark = pytest.mark.usefixtures("quick_models")
EVENTS = story()
SETTINGS = RARE + "alerts_from = 2003-01-01\nend = 2004-01-01\n"
DURING = EVENTS.time.between(SLIP_START, SLIP_START + 25)
SLIP = EVENTS[DURING & (plain.chord(12.2, 60.8, EVENTS.latitude, EVENTS.longitude) < 30)]


def until(rig, time):
    return rig.put(EVENTS[EVENTS.time < time]).step(time)


@pytest.fixture
def live(store):
    return until(Rig(store, SETTINGS), SLIP_START)


def test_one_episode_is_one_alert_that_opens_grows_and_closes(live):
    for days in range(1, 120):
        until(live, SLIP_START + days)
    opened, *updates, closed = messages = live.messages()
    assert live.changes() == ["opened", *["updated"] * len(updates), "closed"]
    assert 1 <= len(updates) <= 3
    assert len(set(identities(messages))) == 1
    assert len({message["message_id"] for message in messages}) == len(messages)
    assert SLIP_START < day(opened["time"]) < SLIP_START + 10
    assert plain.chord(12.2, 60.8, opened["latitude"], opened["longitude"]) < 12
    assert day(closed["changed_at"]) - day(closed["last_window"]) == pytest.approx(50.5, abs=0.5)
    assert SLIP_START <= day(opened["since"]) < day(opened["time"])
    for words in ("March 2003", f"{opened['events']} events of magnitude 3", "were expected", "Chance alone"):
        assert words in opened["summary"]


@pytest.mark.parametrize(("now", "changes"), [(SLIP_START + 30, ["opened"]), (END, [])])
def test_a_backfill_records_the_past_and_tells_only_of_what_is_open(store, now, changes):
    rig = until(Rig(store, SETTINGS), now)
    assert [alert["notified"] for alert in rig.alerts()] == [bool(changes)]
    assert rig.changes() == changes


def test_an_episode_during_an_outage_is_still_told(live):
    live.restart()
    assert until(live, END).changes() == ["opened", "closed"]


def test_a_silent_feed_closes_no_alert(live):
    until(live, SLIP_START + 25).step(END, observed_until=SLIP_START + 25)
    assert live.changes() == ["opened"]


@pytest.mark.parametrize("named", [True, False], ids=["same ids", "new ids"])
def test_an_alert_is_retracted_with_its_events_and_returns_under_its_id(live, named):
    until(live, SLIP_START + 25).put(deleted=SLIP.id).step(SLIP_START + 25)
    assert [alert["status"] for alert in live.alerts()] == ["retracted"]
    live.put(SLIP if named else SLIP.assign(id="new" + SLIP.id, time=SLIP.time + 1e-4)).step(SLIP_START + 25)
    assert live.changes() == ["opened", "retracted", "updated"]
    assert len(set(identities(live.messages()))) == 1
    assert live.alerts()[0]["status"] == "open"


def test_revising_or_deleting_the_opening_event_keeps_the_id(live):
    before = identities(until(live, SLIP_START + 25).alerts())
    opening = EVENTS[(EVENTS.time - day(before[0][2])).abs() < 1e-7]
    live.put(opening.assign(time=opening.time + 0.001)).step(SLIP_START + 25)
    live.put(deleted=opening.id).step(SLIP_START + 25)
    live.put(SLIP[:4].assign(id=list("abcd"), time=SLIP_START - 1, latitude=[12.1, 12.15, 12.2, 12.25])).step(
        SLIP_START + 25
    )
    assert identities(live.alerts()) == before
    assert live.changes() == ["opened"]


def test_two_episodes_at_once_in_different_places_are_two_alerts(live):
    twin = SLIP.assign(id="twin" + SLIP.id, latitude=SLIP.latitude - 1.7, longitude=SLIP.longitude + 1.7)
    until(live.put(twin), SLIP_START + 25)
    assert live.changes() == ["opened", "opened"]
    assert len({alert["id"] for alert in live.alerts()}) == 2


def test_new_settings_rebuild_the_region_and_keep_its_alerts(live):
    before = identities(until(live, SLIP_START + 25).alerts())
    rebuilt = Rig(live.store, SETTINGS.replace("smoothing_km = 15", "smoothing_km = 12")).step(SLIP_START + 25)
    assert rebuilt.engine.status.model.fits.finest.smoothing_km == 12
    assert identities(rebuilt.alerts()) == before
    assert rebuilt.changes().count("opened") == 1


def test_a_rebuild_does_not_reopen_an_alert_that_was_open_at_a_refit(store):
    quarterly = QUICK + 'alerts_from = 2003-01-01\nrefit = "quarterly"\n'
    rig = until(until(until(Rig(store, quarterly), SLIP_START), SLIP_START + 25), SLIP_START + 110)
    before = rig.changes()
    assert before[-1] == "closed"
    assert Rig(store, quarterly + "seed = 1").step(SLIP_START + 110).changes() == before


@pytest.mark.parametrize(
    "edited",
    [
        SETTINGS + "changes = { false_alarms_per_year = 0 }",
        SETTINGS.replace("[10, 13]", "[10, 12]") + "changes = {}",
        SETTINGS.replace("end = 2004-01-01", "end = 2003-03-20") + "changes = {}",
    ],
    ids=["switched off", "outside the box", "past the end"],
)
def test_alerts_that_nothing_watches_any_more_are_closed(live, edited):
    until(live, SLIP_START + 25)
    with live.store.writing() as db:
        AlertLog(db, RateChangeDetails, HOOK).open(rate_change_alert("test", SLIP_START, 12.5, 61), SLIP_START, True)

    def tidied(text):
        close_unwatched(live.store, config(text), HOOK, SLIP_START + 26)
        return [message["kind"] for message in live.messages() if message["change"] == "closed"]

    assert tidied(SETTINGS + "changes = {}") == []
    assert tidied(edited) == ["rate_change"]
    assert tidied(SETTINGS.replace('"test"', '"renamed"')) == ["rate_change", "transient"]
    assert "no longer watches" in live.messages()[-1]["summary"]


def test_a_feeds_place_name_stays_one_line_of_text(live):
    live.put(EVENTS[DURING].assign(place="Bay\n\x1b[31m<b>")).step(SLIP_START + 25)
    assert "(Bay [31m<b>)" in live.messages()[0]["summary"]


@pytest.mark.parametrize(
    ("per_year", "words"),
    [
        (3, "about 3 times a year"),
        (1, "about once a year"),
        (0.04, "about once in 25 years"),
        (1e-9, "less than once in 10,000 years"),
    ],
)
def test_chance_in_words(per_year, words):
    assert chance_words(per_year) == words


@pytest.fixture(scope="module")
def waiting():
    """An outbox with an alert's opening and closing, and another's."""
    twin = SLIP.assign(id="twin" + SLIP.id, time=SLIP.time + 150, latitude=SLIP.latitude - 1.7)
    with Store.temporary() as store:
        yield until(Rig(store, SETTINGS), SLIP_START).put(pd.concat([EVENTS, twin])).step()


@pytest.fixture
def sender(waiting, receiver):
    waiting.rows("UPDATE outbox SET delivered_at = NULL, attempts = 0")
    settings = config(f'[[notify]]\nkind = "webhook"\nurl = "{receiver.url}/SECRET"\ntimeout = "0.5s"\n{RARE}').notify[
        0
    ]
    return lambda: OutboxSender(waiting.store, "hook", settings, Enclosures("http://page"))


def test_messages_are_delivered_once_in_order(waiting, receiver, sender):
    expected = waiting.messages()
    assert [sender().deliver(), sender().deliver()] == [0, 0]
    assert receiver.messages == [each | {"url": f"http://page/alerts/{each['id']}"} for each in expected]
    assert receiver.keys == [message["message_id"] for message in expected]


@pytest.mark.parametrize("fault", [(500, ""), (400, ""), (302, "", {"Location": "/hook"}), "drop", "hang"])
def test_a_failed_message_is_kept_and_holds_back_only_its_own_alert(waiting, receiver, sender, caplog, fault):
    first = waiting.messages()[0]["id"]
    receiver.faults = [fault]
    trying = sender()
    assert [trying.deliver(), trying.deliver()] == [2, 2]
    assert len(receiver.messages) == 2
    assert first not in {message["id"] for message in receiver.messages}
    assert sender().deliver() == 0
    assert [message["change"] for message in receiver.messages if message["id"] == first] == ["opened", "closed"]
    assert "Next try" in caplog.text
    assert "SECRET" not in caplog.text


@pytest.mark.parametrize(
    ("per_year", "doubts", "words"),
    [
        (0.04, {}, "about once in 25 years"),
        (4e-12, {"extrapolated": True}, "less than once in 10,000 years (extrapolated)"),
        (0.04, {"poor_fit": True}, "about once in 25 years (a rough figure, since the model fails its residual test)"),
    ],
)
def test_a_rate_is_given_with_the_reasons_to_doubt_it(per_year, doubts, words):
    assert rarity_words(Finding("swarm", 0, 1, 1, 1, 20, per_year, **doubts)) == words


@pytest.mark.parametrize(("per_year", "named"), [(1 / 26, False), (1 / 300, True)])
def test_the_simulated_years_are_named_only_where_they_agree_with_the_rate(per_year, named):
    finding = Finding("swarm", 0, 1, 1, 1, 20, per_year, extrapolated=True)
    assert ("never in 256" in rarity_words(finding, simulated_years=256)) == named
