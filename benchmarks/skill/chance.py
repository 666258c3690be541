"""Count false alarms in simulated catalogs with no transient. The detector sees only the catalog."""

from dataclasses import replace

from benchmarks import print_table
from benchmarks.skill import tohoku
from slipwatch.core.catalog.events import Catalog, Selection
from slipwatch.core.etas.parameters import Parameters
from slipwatch.core.etas.simulation import CatalogPerturbations
from tests.support import worlds
from tests.support.chance import false_alarms

SETTINGS = 0.2, 1.0
WORLDS = 16
YEARS_EACH = 64


def rows():
    """Yield a table row for each kind of simulated catalog."""
    perturbations = replace(CatalogPerturbations.realistic(20), incomplete=True)
    fitted = replace(tohoku.fitted()[1].simulator, history=Catalog.of(), perturbations=perturbations)
    other = replace(
        fitted,
        parameters=Parameters(K=0.007, alpha=1.9, p=1.12, c=0.01, L0=0.4, gamma=2.4, m0=3.5),
        background=replace(fitted.background, smoothing_km=8.0, weight=2.5 * fitted.background.weight),
        perturbations=CatalogPerturbations(
            productivity_variance=2.0, elongation=6.0, location_error_km=4.0, incomplete=False
        ),
    )
    small = worlds.simulator()
    busy = worlds.simulator(300, model=Parameters(K=0.016, alpha=1.5, p=1.08, c=0.002, L0=0.5, gamma=2.4, m0=3.0))
    for name, simulator, training in (
        ("the Tohoku model, with perturbations and missing aftershocks", fitted, 10),
        ("α 1.9, a rougher background, stronger perturbations, no missing events", other, 10),
        ("a small catalog with no perturbations", small, 5),
        ("a busier one, α 1.5", busy, 8),
    ):
        selection = Selection(simulator.background.box, simulator.parameters.m0, 1.0, distant=True)
        rates, years = false_alarms(simulator, selection, tohoku.REGION.windows, SETTINGS, training, WORLDS, YEARS_EACH)
        yield name, training, f"{years:,.0f}", f"{rates[0]:.3f}", f"{rates[1]:.2f}"


def main() -> None:
    print_table(["Catalog", "Years of history", "Years tested", *(f"Target {rate:g}" for rate in SETTINGS)], rows())
