"""A stored alert as its page shows it."""

from slipwatch.monitor.alerts.listing import in_detail
from slipwatch.monitor.web.drawing import from_database
from slipwatch.monitor.web.reasons import reasons


def shown(store, config, identity, now):
    """Why it fired, and its figures by name."""
    with store.reading() as db:
        drawings = from_database(db, config, alert := in_detail(db, identity), now)
    return dict(reasons(alert)), {name: draw() for name, draw in drawings.items()}
