"""`check --notify`."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from slipwatch.monitor.alerts.channels.base import Channel, Undelivered
from slipwatch.monitor.alerts.delivery import trial_message
from slipwatch.monitor.cli.console import print_json
from slipwatch.monitor.errors import InputError, SlipwatchError
from slipwatch.monitor.web.drawing import trial_figures


def try_channels(channels: Sequence[Channel], page: str, as_json: bool) -> None:
    """Send each a test message, whatever its routing."""
    if not channels:
        raise InputError("the config has no [[notify]] to send a test message to")

    def error_of(channel: Channel) -> str | None:
        try:
            channel.send(trial_message(page), trial_figures)
        except Undelivered as error:
            return str(error)
        return None

    with ThreadPoolExecutor(len(channels)) as pool:
        errors = {channel.name: error for channel, error in zip(channels, pool.map(error_of, channels), strict=True)}
    if as_json:
        print_json(
            {"notify": [{"name": name, "delivered": not error, "error": error} for name, error in errors.items()]}
        )
    else:
        for name, error in errors.items():
            print(f"notify {name}: " + (f"FAILED: {error}" if error else "the test message was delivered"))
    if failed := [name for name, error in errors.items() if error]:
        raise SlipwatchError(f"the test message did not reach {', '.join(failed)}")
