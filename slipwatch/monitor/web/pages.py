"""The status page's HTML. It has no script, and its policy lets it load nothing from elsewhere."""

import base64
import hashlib
from functools import partial
from importlib.resources import files
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from slipwatch import __version__
from slipwatch.monitor.alerts.messages import amount, place_words, rarity_words, why_raised
from slipwatch.monitor.times import from_iso, iso_date, iso_minute
from slipwatch.monitor.web.maps import map_of_box

_STYLE = files(__package__).joinpath("templates/style.css").read_text("utf-8")
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
POLICY = (
    f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; img-src 'self' data:; base-uri 'none'; form-action 'none'"
)


def _minute(time: float | str) -> str:
    """Write a time, given in days since 1970 or as ISO text, to the minute."""
    return iso_minute(from_iso(time) if isinstance(time, str) else time)


_templates = Environment(
    loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
_templates.globals.update(
    version=__version__,
    style=_STYLE,
    policy=POLICY,
    map_of_box=map_of_box,
    why_raised=why_raised,
    place_words=place_words,
)
_templates.filters.update(
    minute=_minute, date=iso_date, amount=amount, rarity=rarity_words, segment=partial(quote, safe="")
)


def render(page: str, alerts_at: str, root: str = "", **values: Any) -> str:
    """Fill in a page's template with `values`. Links are relative, so that a proxy may serve it under any path.

    Parameters
    ----------
    alerts_at : what goes before an alert's id in a link.
    root : the way from this page up to the first.
    """
    return _templates.get_template(f"{page}.html").render(alerts_at=alerts_at, root=root, **values)
