"""The kinds of simulated catalog on which false alarms and power are measured."""

from dataclasses import replace
from typing import NamedTuple

from benchmarks.skill import tohoku
from slipwatch.core.catalog.events import Catalog, Selection
from slipwatch.core.etas.parameters import Parameters
from slipwatch.core.etas.simulation import CatalogPerturbations, Simulator
from tests.support.worlds import simulator

SCALES = tohoku.REGION.windows


class WorldKind(NamedTuple):
    """A true model, and the years of its history that the detector is given."""

    name: str
    simulator: Simulator
    training_years: int

    @property
    def selection(self) -> Selection:
        return Selection(self.simulator.background.box, self.simulator.parameters.m0, 1.0, distant=True)


def world_kinds() -> list[WorldKind]:
    """Return two rough kinds of catalog, and then two tidy ones."""
    fitted = replace(
        tohoku.fitted()[1].simulator,
        history=Catalog.of(),
        perturbations=CatalogPerturbations(1.0, elongation=3.0, location_error_km=1.0, incomplete=True),
    )
    rougher = replace(
        fitted,
        parameters=Parameters(K=0.007, alpha=1.9, p=1.12, c=0.01, L0=0.4, gamma=2.4, m0=3.5),
        background=replace(fitted.background, smoothing_km=8.0, weight=2.5 * fitted.background.weight),
        perturbations=CatalogPerturbations(2.0, elongation=6.0, location_error_km=4.0),
    )
    busy = simulator(300, model=Parameters(K=0.016, alpha=1.5, p=1.08, c=0.002, L0=0.5, gamma=2.4, m0=3.0))
    return [
        WorldKind("rough: the Tohoku model, perturbed, with missing aftershocks", fitted, 10),
        WorldKind("rougher: α 1.9, a patchy background, stronger perturbations", rougher, 10),
        WorldKind("tidy: 80 background events a year", simulator(), 5),
        WorldKind("tidy: 300 a year", busy, 8),
    ]
