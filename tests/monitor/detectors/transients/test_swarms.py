"""A swarm that lasts a year and then surges, as people are told of it: live, in a replay and after a rebuild."""

import numpy as np
import pytest

from slipwatch.monitor.store.database import Store
from tests.support import plain
from tests.support.desk import joined, rows
from tests.support.engines import Rig, identities
from tests.support.worlds import QUICK, day, story

pytestmark = pytest.mark.usefixtures("quick_models")
SETTINGS = QUICK + "alerts_from = 2003-01-01\n"
PLACE = 10.6, 62.4
ONSET = day("2003-06-01")
SURGE = day("2004-02-10")
END = day("2004-05-30")
RANDOM = np.random.default_rng(0)


def cluster(name, times):
    north, east = RANDOM.uniform(-0.03, 0.03, (2, len(times)))
    return rows(name, np.sort(times), PLACE[0] + north, PLACE[1] + east, 3.1)


EVENTS = joined(
    story(),
    cluster("slow", RANDOM.uniform(ONSET, ONSET + 365, 60)),
    cluster("surge", RANDOM.uniform(SURGE, SURGE + 1, 40)),
)


def at_the_swarm(alerts):
    return [alert for alert in alerts if plain.chord(*PLACE, alert["latitude"], alert["longitude"]) < 30]


def wakings(messages):
    return [message for message in at_the_swarm(messages) if message["change"] == "opened" or message["escalation"]]


def until(rig, time):
    return rig.put(EVENTS[EVENTS.time < time]).step(time)


@pytest.fixture
def replayed():
    with Store.temporary() as store:
        yield until(Rig(store, SETTINGS, replaying=True), END)


def test_a_long_swarm_is_one_alert_that_is_told_early_and_escalates_once(replayed):
    (alert,) = at_the_swarm(replayed.alerts())
    opened, escalated = wakings(replayed.messages())
    assert EVENTS.time[EVENTS.id.str.startswith("slow")].searchsorted(day(alert["time"])) < 15
    assert alert["status"] == "open"
    assert alert["episode_events"] > 90
    assert (escalated["change"], escalated["title"]) == ("updated", f"Escalation: {opened['title']}")
    assert SURGE < day(escalated["changed_at"]) < SURGE + 0.6
    assert "On 10 February 2004" in escalated["summary"]

    sent = [(each["changed_at"], each["change"], each["escalation"]) for each in at_the_swarm(replayed.messages())]
    assert [(each["time"], each["change"], each["escalation"]) for each in alert["notices"]] == sent
    assert all(plain.chord(*PLACE, each["latitude"], each["longitude"]) < 10 for each in alert["notices"])


def test_the_daemon_wakes_people_as_the_replay_says_and_a_rebuild_wakes_nobody(store, replayed):
    rig = until(Rig(store, SETTINGS), ONSET)
    for time in [*np.arange(ONSET, SURGE, 25), SURGE, SURGE + 0.2, SURGE + 0.7, SURGE + 2, END]:
        rig.restart()
        until(rig, time)
    assert identities(at_the_swarm(rig.alerts())) == identities(at_the_swarm(replayed.alerts()))
    assert at_the_swarm(rig.alerts())[0]["summary"] == at_the_swarm(replayed.alerts())[0]["summary"]
    assert [day(message["changed_at"]) for message in wakings(rig.messages())[1:]] == pytest.approx([SURGE + 0.7])

    told = rig.messages()
    rig.put(deleted=["surge3"]).step(END)  # The escalation moves to the next event.
    with store.writing() as db:
        db.execute("UPDATE regions SET method = 'older'")
    rig.restart()
    assert rig.step(END).messages() == told


def test_a_rebuild_that_finds_an_open_alerts_swarm_earlier_keeps_that_alert(store):
    rig = until(Rig(store, QUICK + "alerts_from = 2004-01-05\n"), END)
    (before,) = at_the_swarm(rig.alerts())
    told = rig.messages()
    rig = Rig(store, SETTINGS).step(END)
    (after,) = [alert for alert in at_the_swarm(rig.alerts()) if alert["status"] == "open"]
    assert after["id"] == before["id"]
    assert day(after["since"]) < ONSET + 60
    assert at_the_swarm(rig.messages()) == at_the_swarm(told)
