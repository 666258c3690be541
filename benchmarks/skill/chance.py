"""Count notices in simulated catalogs with no transient. The detector sees only the catalog."""

from benchmarks import print_table
from benchmarks.skill.worlds import SCALES, world_kinds
from tests.support.chance import false_alarms

SETTINGS = 0.2, 1.0
WORLDS = 16
YEARS_EACH = 64


def rows():
    """Yield a table row for each kind of simulated catalog."""
    for kind in world_kinds():
        training = kind.training_years
        rates, years = false_alarms(kind.simulator, kind.selection, SCALES, SETTINGS, training, WORLDS, YEARS_EACH)
        yield kind.name, training, f"{years:,.0f}", f"{rates[0]:.3f}", f"{rates[1]:.2f}"


def main() -> None:
    print_table(["Catalog", "Years of history", "Years tested", *(f"Target {rate:g}" for rate in SETTINGS)], rows())
