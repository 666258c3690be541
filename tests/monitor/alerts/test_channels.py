"""Messages as each kind of channel gets them, and who gets which."""

import hashlib
import hmac
import json
from dataclasses import replace

import pytest

from slipwatch.monitor.alerts.channels.apprise import Apprise
from slipwatch.monitor.alerts.channels.base import Undelivered
from slipwatch.monitor.alerts.delivery import Enclosures, OutboxSender, trial_message
from slipwatch.monitor.alerts.log import alert_transaction
from slipwatch.monitor.detectors.arrays.alerts import ArrayDetails
from slipwatch.monitor.settings.notify import Notify
from slipwatch.monitor.store import outbox
from slipwatch.monitor.times import wall_clock
from tests.support import wait_for, worlds
from tests.support.made_up_alerts import array_alert
from tests.support.processes import Daemon, daemon_config, slipwatch
from tests.support.programs import alertmanager, smtp
from tests.support.services import Receiver
from tests.support.worlds import MARKUP

pytestmark = pytest.mark.usefixtures("quick_models")
PNG = b"\x89PNG"


def sections(**channels):
    return "".join(f'[[notify]]\nname = "{name}"\n{keys}\n' for name, keys in channels.items())


def mail_keys(port):
    return f'kind = "apprise"\nurl = "mailto://127.0.0.1:{port}?from=slipwatch@example.org&to=duty@example.org"'


def test_an_alert_reaches_every_channel_past_a_dead_one_and_markup_stays_text(tmp_path, fdsn, receiver):
    events, _, region = worlds.slipping_now()
    fdsn.publish(events.assign(place=MARKUP))
    with (
        Receiver() as dead,
        Receiver() as chat,
        Receiver() as managed,
        smtp() as (port, mail),
        alertmanager(tmp_path, managed) as manager,
    ):
        dead.down = "hang"
        channels = sections(
            dead=f'kind = "webhook"\nurl = "{dead.url}"\ntimeout = "10m"',
            signed=f'kind = "webhook"\nurl = "{receiver.url}"\nsecret = {{ env = "HOOK_KEY" }}',
            mail=mail_keys(port),
            chat=f'kind = "apprise"\nurl = "mmost://{chat.address.removeprefix("http://")}/SECRETTOKEN"',
            manager=f'kind = "alertmanager"\nurl = "http://{manager}"',
        )
        with Daemon(daemon_config(tmp_path, region, fdsn, more=channels), env={"HOOK_KEY": "SECRETKEY"}) as daemon:
            wait_for(lambda: receiver.messages and mail and chat.messages and managed.messages, "all four")
            assert (len(dead.requests), daemon.metric("outbox_depth", destination="dead")) == (1, 1)
            assert daemon.get(receiver.messages[0]["url"].removeprefix(daemon.address)).is_success
            assert "SECRET" not in daemon.log + daemon.get("/api/status").text + daemon.get("/metrics").text

    _, headers, body = receiver.raw[0]
    message = receiver.messages[0]
    assert headers["X-Slipwatch-Signature"] == "sha256=" + hmac.new(b"SECRETKEY", body, hashlib.sha256).hexdigest()
    assert message["place"] == MARKUP

    text = mail[0].get_body(("html", "plain"))
    assert mail[0]["Subject"] == message["title"]
    assert message["url"] in text.get_content()
    assert "<img" not in text.get_content() if text.get_content_subtype() == "html" else MARKUP in text.get_content()
    assert [(each.get_filename(), each.get_content()[:4]) for each in mail[0].iter_attachments()] == [
        ("map.png", PNG),
        ("time.png", PNG),
    ]

    (alert,) = managed.messages[0]["alerts"]
    assert (alert["labels"]["id"], alert["generatorURL"], alert["status"]) == (message["id"], message["url"], "firing")
    for words in (chat.messages[0]["text"], alert["annotations"]["description"]):
        assert "onerror" in words
        assert not set(words) & set("<>@[]&")


def test_check_notify_tries_every_channel_and_names_those_that_fail(tmp_path, fdsn, receiver):
    with Receiver() as dead, smtp() as (port, mail):
        dead.down = (500, "")
        more = sections(
            dead=f'kind = "webhook"\nurl = "{dead.url}?token=SECRET"', mail=mail_keys(port) + '\nkinds = ["noise"]'
        )
        done = slipwatch("check", daemon_config(tmp_path, worlds.REGION, fdsn, receiver, more), "--notify", expect=1)
    assert [each["change"] for each in receiver.messages] == ["test"]
    assert ("Test of" in mail[0]["Subject"], len(list(mail[0].iter_attachments()))) == (True, 1)
    assert "did not reach dead" in done.stderr
    assert "SECRET" not in done.stdout + done.stderr
    assert not fdsn.requests


def test_a_recipient_who_has_left_floods_nobody_and_is_given_up():
    with smtp() as (port, mail):
        url = f"mailto://127.0.0.1:{port}?from=a@example.org&to=duty@example.org,left@example.org,chief@example.org"
        channel = Apprise("mail", Notify(kind="apprise", url=url), lambda: None)
        message = trial_message("")
        for _ in range(9):
            with pytest.raises(Undelivered, match="recipient 2 of 3"):
                channel.send(message, dict)
        channel.send(message, dict)
    assert [each["To"] for each in mail] == ["duty@example.org", "chief@example.org"]


def raise_alert(store, destinations, per_year, region="a", kind="forcing"):
    with alert_transaction(store, ArrayDetails, destinations) as alerts:
        alerts.open(array_alert(region, kind, wall_clock(), per_year), wall_clock(), is_news=True)


def move_alert(store, destinations, per_year=None):
    """Make the open alert rarer, or else close it."""
    with alert_transaction(store, ArrayDetails, destinations) as alerts:
        (alert,) = alerts.alerts("a", "open")
        if per_year:
            alerts.amend(replace(array_alert("a", alert.kind, alert.time, per_year), notified=True), wall_clock())
        else:
            alerts.close(alert, "it is over", wall_clock())


def test_routing_is_by_region_kind_and_rarity_and_who_heard_the_start_hears_the_end(store):
    routes = {
        "all": {},
        "ours": {"regions": ["a"], "kinds": ["forcing", "swarm"]},
        "elsewhere": {"regions": ["b"]},
        "other kinds": {"kinds": ["noise"]},
        "rare": {"max_false_alarms_per_year": 0.01},
        "rarest": {"max_false_alarms_per_year": 1e-6},
    }
    destinations = {name: Notify(kind="webhook", url="http://127.0.0.1:9/", **keys) for name, keys in routes.items()}

    def heard():
        with store.reading() as db:
            found = {
                name: [json.loads(each.message)["change"] for each in outbox.pending_messages(db, name)]
                for name in routes
            }
        return {name: changes for name, changes in found.items() if changes}

    raise_alert(store, destinations, 0.1)
    assert heard() == {"all": ["opened"], "ours": ["opened"]}
    for per_year in (0.001, 0.1, None):
        move_alert(store, destinations, per_year)
    assert heard() == {name: ["opened", "closed"] for name in ("all", "ours", "rare")}


def test_alertmanager_is_reminded_of_an_open_alert_and_told_of_its_end(store, tmp_path, receiver):
    def sender(address):
        return OutboxSender(store, "am", Notify(kind="alertmanager", url=address), Enclosures("http://127.0.0.1:9"))

    destinations = {"am": Notify(kind="alertmanager", url=receiver.address)}
    raise_alert(store, destinations, 0.1)
    assert sender(receiver.address).deliver() == 0
    assert receiver.raw[0][0] == "/api/v2/alerts"
    with Receiver() as managed, alertmanager(tmp_path, managed) as fresh:
        (again := sender(f"http://{fresh}")).deliver()
        wait_for(lambda: managed.messages, "the reminder")
        move_alert(store, destinations)
        assert again.deliver() == 0
        wait_for(lambda: len(managed.messages) > 1, "the end")
    assert [each["status"] for each in managed.messages] == ["firing", "resolved"]


def test_an_escalation_is_a_new_alert_to_alertmanager_which_would_else_tell_nobody(store, receiver):
    settings = Notify(kind="alertmanager", url=receiver.address)
    alert = array_alert("x", "forcing", 18000.0, 0.1)
    with alert_transaction(store, ArrayDetails, {"am": settings}) as alerts:
        alerts.escalate(alerts.open(alert, 18000.0, is_news=True), 18001.0)
    assert OutboxSender(store, "am", settings, Enclosures("http://127.0.0.1:9")).deliver() == 0
    opened, escalated = ([each["labels"]["alertname"] for each in sent] for sent in receiver.messages[:2])
    assert (opened, escalated) == (["SlipwatchAlert"], ["SlipwatchAlert", "SlipwatchEscalation"])
