"""Places, times, counts and false-alarm rates in words, as messages, pages and commands give them."""

import math

from slipwatch.monitor.alerts.alert import Alert, Finding
from slipwatch.monitor.times import iso_minute, to_datetime

NOT_A_PREDICTION = "This is not a prediction of a larger earthquake."
POOR_FIT = "a rough figure, since the model fails its residual test"

_LONGEST_WAIT_YEARS = 10_000
"""Years. A rarer result is only said to be rarer than this, since no calibration supports a more exact figure."""


def place_words(latitude: float, longitude: float) -> str:
    """Write a place as 38.30°N 142.37°E."""
    north_or_south = "S" if latitude < 0 else "N"
    east_or_west = "W" if longitude < 0 else "E"
    return f"{abs(latitude):.2f}°{north_or_south} {abs(longitude):.2f}°{east_or_west}"


def chance_words(per_year: float) -> str:
    """Write a false-alarm rate as "about once in 25 years" or "about 3 times a year"."""
    if per_year >= 1.5:
        return f"about {per_year:.0f} times a year"
    if per_year > 2 / 3:
        return "about once a year"
    if per_year < 1 / _LONGEST_WAIT_YEARS:
        return f"less than once in {_LONGEST_WAIT_YEARS:,} years"
    years = significant(1 / per_year, digits=2 if per_year > 0.01 else 1)
    return f"about once in {years:,.0f} years"


def rarity_words(finding: Finding, where: str = "", simulated_years: float = math.inf) -> str:
    """Write how often chance gives a finding, then the words `where`, and then any reason to doubt that figure.

    The `simulated_years` behind an extrapolated rate are named only if the rate is rarer than once in that time.
    Otherwise the two would read as a contradiction.
    """
    doubts = []
    if finding.extrapolated and finding.false_alarms_per_year * simulated_years < 1:
        doubts.append(f"extrapolated: never in {simulated_years:.0f} simulated years")
    elif finding.extrapolated:
        doubts.append("extrapolated")
    if finding.poor_fit:
        doubts.append(POOR_FIT)
    words = chance_words(finding.false_alarms_per_year) + where
    return f"{words} ({'; '.join(doubts)})" if doubts else words


def when(days: float) -> str:
    """Write a time, given in days since 1970, as 9 March 2011 02:45 UTC."""
    moment = to_datetime(days)
    return f"{moment.day} {moment:%B %Y %H:%M} UTC"


def amount(value: float) -> str:
    """Write a positive number with no more digits than a reader needs: 120, 3.4 or 0.02."""
    if value >= 10:
        return f"{value:.0f}"
    if value >= 0.1:
        return f"{value:.1f}"
    return f"{value:.1g}"


def km_words(km: float) -> str:
    """Write a distance as "28 km", or as "0.5 km" if whole kilometres are too coarse for it."""
    return f"{km:.0f} km" if km >= 3 else f"{km:.2g} km"


def count_words(count: int, noun: str) -> str:
    """Write a count with its noun: "1 alert", or "2 alerts"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def significant(value: float, digits: int = 3) -> float:
    """Round `value` to `digits` significant digits."""
    return float(f"{value:.{digits}g}")


def why_raised(alert: Alert) -> list[tuple[str, str]]:
    """Return the table that says why an alert was raised. Each row is a label and a text."""
    finding = alert.finding
    days = finding.window_days
    length = f"{significant(days, 4):g} days" if days >= 1 else f"{24 * days:.2g} hours"
    rows = [
        ("Test", alert.details.test_description()),
        ("Window", f"{length} to {iso_minute(finding.window_end)}, within {km_words(finding.radius_km)}"),
    ]
    if finding.expected_events is not None:
        rows.append(("Events", f"{finding.events}, where {amount(finding.expected_events)} were expected"))
    if finding.max_magnitude is not None:
        rows.append(("Largest", f"M{finding.max_magnitude:.1f}"))
    if finding.threshold is not None:
        rows.append(("Score", f"{finding.score:.1f}, against a threshold of {finding.threshold:.1f}"))
    if mainshock := alert.details.explained_by():
        rows.append(("Explained by", mainshock))
    else:
        rows.append(("By chance", rarity_words(finding)))
    return rows + alert.details.extra_facts()
