"""The dated model that a region is watched with: its ETAS fits, and the thresholds calibrated on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from slipwatch.core.catalog.events import Catalog, Selection
from slipwatch.core.etas.residuals import Diagnosis, diagnose
from slipwatch.core.transients.budget import lowest_target, thresholds_for
from slipwatch.core.transients.calibration import calibrate
from slipwatch.core.transients.cylinders import Scale
from slipwatch.core.transients.false_alarms import FalseAlarmCurve
from slipwatch.core.transients.fits import Fits, fit_date
from slipwatch.core.types import Checkpoint, no_checkpoint


@dataclass(frozen=True)
class RegionModel:
    """A region's fits of one date, with each test's false-alarm curve. It is in force until the next refit.

    Attributes
    ----------
    false_alarm_curves : the false-alarm curve of each test, by kind.
    per_year : the target false-alarm rate, for all tests and all scales together.
    diagnosis : how well the free fit describes its events.
    """

    fits: Fits
    false_alarm_curves: dict[str, FalseAlarmCurve]
    per_year: float
    diagnosis: Diagnosis

    @property
    def thresholds(self) -> dict[str, float]:
        """The score that each kind of window must reach, for all tests together to keep to the target rate."""
        return thresholds_for(self.false_alarm_curves, self.per_year)

    def rate(self, kind: str, score: float) -> float:
        """Return the lowest target false-alarm rate, per year, at which a window of this kind and score would pass."""
        return lowest_target(self.false_alarm_curves, kind, score)


def make_model(
    selection: Selection,
    sources: Catalog,
    date: float,
    scales: Sequence[Scale],
    fixed: Mapping[str, float],
    per_year: float,
    seed: int = 0,
    checkpoint: Checkpoint = no_checkpoint,
) -> RegionModel:
    """Fit the sources before a date, check the fit, and calibrate the online tests on it.

    Parameters
    ----------
    date : in days.
    scales : the scales at which the region is watched.
    fixed : the ETAS parameters that the user fixes, by name.
    per_year : the target false-alarm rate.
    seed : for the null simulations.

    Raises
    ------
    FitError
        If a fit fails, or the model is implausible.
    """
    sources = sources.between(end=date)
    fits = fit_date(selection, sources, date, scales, fixed, checkpoint)
    diagnosis = diagnose(fits.free.parameters, fits.free.background, selection, sources, date, fits.excluded)
    curves = calibrate(selection, sources, fits, per_year, seed, checkpoint)
    return RegionModel(fits, curves, per_year, diagnosis)
