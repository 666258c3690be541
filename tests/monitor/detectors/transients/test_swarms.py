"""A swarm that lasts a year and then surges, as people are told of it: live, in a replay and after a rebuild."""

import numpy as np
import pytest

from slipwatch.core.transients import online_tests, sustained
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


def until(rig, time, events=EVENTS):
    return rig.put(events[events.time < time]).step(time)


def upgrade(rig):
    with rig.store.writing() as db:
        db.execute("UPDATE regions SET method = 'older'")
    rig.restart()
    return rig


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
    assert upgrade(rig).step(END).messages() == told


@pytest.fixture
def told_of_the_surge_alone(store, monkeypatch):
    """A method with no sustained test has opened an alert at the surge, and knows nothing of the months before."""
    with monkeypatch.context() as older:
        older.setattr(sustained, "_test_events", lambda *arguments: None)
        older.setattr(online_tests, "find_surges", lambda *arguments: [])
        rig = until(until(Rig(store, SETTINGS), SURGE - 1), SURGE + 10)
        assert [day(each["time"]) > SURGE for each in wakings(rig.messages())] == [True]
    return rig


def test_an_upgrade_gives_a_long_episode_to_the_alert_that_people_follow_and_tells_only_news(told_of_the_surge_alone):
    rig = told_of_the_surge_alone
    told = rig.messages()
    for _ in range(2):
        assert upgrade(rig).step(SURGE + 10).messages() == told
    (alert,) = [each for each in at_the_swarm(rig.alerts()) if each["status"] == "open"]
    assert alert["id"] == at_the_swarm(told)[0]["id"]
    assert day(alert["since"]) < ONSET + 60

    while_down = joined(EVENTS, cluster("more", np.linspace(SURGE + 30, SURGE + 31, 100)))
    (news,) = at_the_swarm(until(upgrade(rig), SURGE + 32, while_down).messages()[len(told) :])
    assert (news["id"], news["escalation"]) == (alert["id"], True)


def test_an_upgrade_reopens_no_alert_for_events_that_were_known(told_of_the_surge_alone):
    rig = told_of_the_surge_alone.step(SURGE + 75)
    told = rig.messages()
    assert at_the_swarm(told)[-1]["change"] == "closed"
    assert upgrade(rig).step(SURGE + 75).messages() == told


def test_inside_a_swarm_a_rich_sequence_is_no_escalation_and_hides_no_later_surge(store):
    """The sequence has five times the events that Båth's law gives it."""
    mainshock = SURGE - 45
    events = joined(
        EVENTS,
        rows("main", [mainshock], *PLACE, 6.0),
        cluster("after", mainshock + np.geomspace(0.01, 40, 200)),
        cluster("more", np.linspace(SURGE, SURGE + 1, 30)),
    )
    _, escalated = wakings(until(Rig(store, SETTINGS, replaying=True), SURGE + 5, events).messages())
    assert SURGE < day(escalated["changed_at"]) < SURGE + 1
