"""An open alert that should notify has notified, at the right address, whatever is done to the config."""

import pytest

from tests.support.desk import (
    BEFORE_SLIP,
    DURING_SLIP,
    EVENTS,
    PLANTED,
    REGION,
    fdsn_feed,
    is_the_planted_one,
    joined,
    webhook,
)
from tests.support.services import Receiver
from tests.support.worlds import SLIP_START, day


def changes(receiver):
    return [message["change"] for message in receiver.messages]


@pytest.mark.parametrize(("now", "told"), [(100, ["opened"]), (300, ["opened", "closed"])], ids=["going on", "over"])
def test_an_alert_that_a_backfill_closed_notifies_when_late_events_carry_it_on(desk, fdsn, receiver, now, told):
    """The activity lasts three months, so its alert stays open until its place has been quiet for as long."""
    again = [PLANTED.assign(id=f"{days}" + PLANTED.id, time=PLANTED.time + days) for days in (22, 44, 66)]
    fdsn.publish(EVENTS[EVENTS.time < DURING_SLIP])
    desk.at(SLIP_START + 95).start(fdsn_feed(fdsn) + webhook(receiver) + REGION).round()
    assert [(each["status"], each["notified"]) for each in desk.alerts()] == [("closed", False)]
    desk.follow(fdsn, joined(EVENTS, *again), SLIP_START + now)
    assert changes(receiver) == told
    assert [each["notified"] for each in desk.alerts()] == [True]


def test_an_old_catalog_that_ends_within_an_episode_wakes_nobody(desk, fdsn, receiver):
    fdsn.publish(EVENTS[EVENTS.time < SLIP_START + 15])
    desk.at(day("2020-01-01")).start(fdsn_feed(fdsn) + webhook(receiver) + REGION).round()
    fdsn.publish(EVENTS[EVENTS.time < DURING_SLIP])
    desk.start().round()
    assert [(each["status"], each["notified"]) for each in desk.alerts()] == [("closed", False)]
    assert receiver.messages == []


@pytest.mark.parametrize(
    ("old", "new"),
    [("[10, 13]", "[10, 11.6]"), ("[10, 13]", "[40, 43]"), ("min_magnitude = 3.0", "min_magnitude = 4.6")],
    ids=["box shrunk", "box moved to an empty place", "magnitude raised"],
)
def test_an_alert_that_new_settings_leave_out_is_closed_and_returns_with_the_old(desk, fdsn, receiver, old, new):
    text = fdsn_feed(fdsn) + webhook(receiver) + REGION
    desk.start(text).follow(fdsn, EVENTS, DURING_SLIP).reload(text.replace(old, new)).round()
    assert changes(receiver) == ["opened", "closed"]
    assert "new settings" in receiver.messages[-1]["summary"]
    assert desk.metric("open_alerts") == 0
    desk.reload(text).round()
    assert changes(receiver) == ["opened", "closed", "updated"]
    assert len({message["id"] for message in receiver.messages}) == 1


def test_an_alert_that_survives_a_higher_magnitude_says_the_new_one(desk, fdsn, receiver):
    text = fdsn_feed(fdsn) + webhook(receiver) + REGION
    desk.start(text).follow(fdsn, EVENTS, DURING_SLIP).reload(text.replace("= 3.0", "= 3.2")).round()
    (alert,) = desk.alerts("open")
    assert "events of magnitude 3.2 or more" in alert["summary"]
    assert changes(receiver) == ["opened"]


def test_a_channel_that_is_added_hears_of_the_open_alerts(desk, fdsn, receiver):
    desk.start(fdsn_feed(fdsn) + REGION).follow(fdsn, EVENTS, DURING_SLIP)
    desk.reload(fdsn_feed(fdsn) + webhook(receiver) + REGION).round(2).start().round()
    assert [(is_the_planted_one(each), each["change"]) for each in receiver.messages] == [(True, "opened")]


@pytest.fixture
def held_up(desk, fdsn, receiver):
    """An alert that has opened and closed while its unnamed channel was down."""
    receiver.down = (503, "")
    desk.start(fdsn_feed(fdsn) + webhook(receiver) + REGION)
    desk.follow(fdsn, EVENTS, BEFORE_SLIP, DURING_SLIP, SLIP_START + 110)
    receiver.down = None
    return lambda channels: desk.reload(fdsn_feed(fdsn) + channels + REGION).round()


@pytest.mark.parametrize("name", ["", 'name = "duty"'], ids=["unnamed", "given a name"])
def test_waiting_messages_follow_their_channel_when_another_is_put_above_it(desk, held_up, receiver, name):
    with Receiver() as other:
        receiver.down = (503, "")
        held_up(webhook(other) + webhook(receiver, name))
        assert [each["waiting"] for each in desk.get("/api/status").json()["notify"]] == [0, 2]
        assert desk.metric("outbox_depth", destination="duty" if name else "webhook-2") == 2
        receiver.down = None
        desk.start().round()
    assert (changes(other), changes(receiver)) == ([], ["opened", "closed"])


def test_the_messages_of_a_channel_that_is_removed_wait_for_it_and_go_to_no_other(held_up, receiver):
    with Receiver() as other:
        receiver.down = (503, "")
        held_up(webhook(receiver) + webhook(other))
        receiver.down = None
        held_up(webhook(other))
        assert changes(other) == changes(receiver) == []
        held_up(webhook(other) + webhook(receiver))
    assert (changes(other), changes(receiver)) == ([], ["opened", "closed"])


def test_waiting_messages_go_to_an_address_that_has_been_corrected(held_up):
    with Receiver() as corrected:
        held_up(webhook(corrected))
    assert changes(corrected) == ["opened", "closed"]


@pytest.mark.parametrize("now", ["2003-10-01", "2004-05-01"], ids=["first start", "refit"])
def test_the_history_of_a_backfilled_alert_has_the_dates_of_its_events(desk, fdsn, now):
    desk.start(fdsn_feed(fdsn) + REGION).follow(fdsn, EVENTS, day(now))
    (alert,) = desk.alerts()
    opened, *updates, closed = desk.history(alert)
    assert opened[:2] == ("opened", day(alert["time"]))
    assert closed[:2] == ("closed", pytest.approx(day(alert["last_window"]) + 50, abs=1e-6))
    assert opened[2] < updates[0][2] <= alert["events"]
    assert all(PLANTED.time.min() < time <= day(alert["last_window"]) for _, time, _ in updates)


def test_the_alerts_of_a_region_that_has_left_the_config_stay_listed(desk, fdsn):
    desk.start(fdsn_feed(fdsn) + REGION).follow(fdsn, EVENTS, DURING_SLIP)
    (alert,) = desk.alerts()
    desk.reload(desk.text.replace('"test"', '"other"').replace("[10, 13]", "[40, 43]")).round()
    assert [(each["id"], each["status"]) for each in desk.alerts()] == [(alert["id"], "closed")]
    assert alert["id"] in desk.get("/alerts").text
    assert desk.get(f"/alerts/{alert['id']}").status_code == 200


def test_a_region_that_returns_to_the_config_has_its_alert_back(desk, fdsn, receiver):
    text = fdsn_feed(fdsn) + webhook(receiver) + REGION
    desk.start(text).follow(fdsn, EVENTS, DURING_SLIP)
    desk.reload(text.replace('"test"', '"other"').replace("[10, 13]", "[40, 43]")).round().reload(text).round()
    assert changes(receiver) == ["opened", "closed", "updated"]


def test_a_channel_that_returns_hears_of_a_closing_meanwhile(desk, fdsn, receiver):
    text = fdsn_feed(fdsn) + webhook(receiver) + REGION
    desk.start(text).follow(fdsn, EVENTS, DURING_SLIP)
    desk.reload(fdsn_feed(fdsn) + REGION).follow(fdsn, EVENTS, SLIP_START + 110).reload(text).round()
    assert changes(receiver) == ["opened", "closed"]
