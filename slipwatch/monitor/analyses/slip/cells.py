"""The result of `slip` for one cell: its background rate in windows of time, its episodes, and the slip between."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slipwatch.core.catalog.events import Catalog
from slipwatch.core.catalog.periods import Periods, calendar_time, observed_days, observed_time
from slipwatch.core.etas.fit import FitError
from slipwatch.core.etas.parameters import Parameters
from slipwatch.core.slip.cells import Cell, CellWindows
from slipwatch.core.slip.detection import CellTests, find_episodes, listed_window, significance, windows_holding
from slipwatch.core.slip.moment import Estimate, SlipCalibration, SteadySlip, ratio_between
from slipwatch.core.types import DAYS_PER_YEAR, Floats
from slipwatch.monitor.alerts.messages import significant
from slipwatch.monitor.analyses.regions import Row, estimate_json, estimate_text, rounded_estimate
from slipwatch.monitor.analyses.text import text_table
from slipwatch.monitor.settings.slow_changes import SlipSettings
from slipwatch.monitor.times import iso, iso_date

EPISODE_FIELDS = [
    "start",
    "end",
    "events",
    "max_magnitude",
    "known",
    "significance",
    *estimate_json("rate_ratio", None),
    *estimate_json("moment", None, "_nm"),
    *estimate_json("slip", None, "_m"),
    *estimate_json("loading", None, "_m"),
]
"""The keys of an episode's JSON, which are also the columns of episodes.csv."""
WINDOW_FIELDS = ["start", "end", "events", "background_rate", "rate_ratio", "gain", "significance", "cumulative_slip_m"]
"""The keys of a window's JSON, which are also the columns of windows.csv."""

_FEWEST_WINDOWS = 3
"""A quadratic is fitted through the windows, and it has three coefficients."""
_MOST_WINDOWS = 200_000
"""The most windows in a cell, which bounds the time and memory that a very short `days` would take."""
_HIGHEST_SIGNIFICANCE_SHOWN = 0.9999
"""A higher significance would be printed as 100.00%, which no simulation can show."""
CM_PER_M = 100
_MM_PER_M = 1000


@dataclass(frozen=True)
class SlipEpisode:
    """A run of a cell's windows whose background rate is raised, as `slip` reports it, with rounded numbers.

    Attributes
    ----------
    start, end : in days.
    known : the config lists this episode.
    significance : the share of simulated steady windows that are weaker than its best one.
    rate_ratio : the background rate of its highest window, once moved onto its events, over the cell's long-term rate.
    moment_nm, slip_m : its size over all its windows. None if the cell has no calibration, or too few other events.
    loading_m : the slip accumulated since the previous episode. None for the first, or with no calibration.
    """

    start: float
    end: float
    events: int
    max_magnitude: float | None
    known: bool
    significance: float
    rate_ratio: Estimate
    moment_nm: Estimate | None
    slip_m: Estimate | None
    loading_m: Estimate | None

    def as_json(self) -> Row:
        """Return the episode under the keys of `EPISODE_FIELDS`, with times in ISO 8601."""
        return {
            "start": iso(self.start),
            "end": iso(self.end),
            "events": self.events,
            "max_magnitude": self.max_magnitude,
            "known": self.known,
            "significance": self.significance,
            **estimate_json("rate_ratio", self.rate_ratio),
            **estimate_json("moment", self.moment_nm, "_nm"),
            **estimate_json("slip", self.slip_m, "_m"),
            **estimate_json("loading", self.loading_m, "_m"),
        }


@dataclass(frozen=True)
class CellSlip:
    """One cell's background rate in windows of time, the episodes among them, and the slip that they imply.

    Attributes
    ----------
    model : the ETAS parameters that gave the triggered rate.
    significance : for each window, the share of simulated steady windows that are weaker.
    listed_windows : the index of the window that stands for each episode that the config lists.
    episode_windows : the run of windows of each episode.
    steady : the background rate between the episodes, and its trend.
    calibration : what turns a rate into moment and slip, or None if the config gives nothing for it.
    """

    settings: SlipSettings
    model: Parameters
    cell: Cell
    windows: CellWindows
    significance: Floats
    listed_windows: list[int]
    episode_windows: list[slice]
    steady: SteadySlip
    calibration: SlipCalibration | None

    @classmethod
    def of(
        cls,
        settings: SlipSettings,
        model: Parameters,
        sources: Catalog,
        targets: Catalog,
        triggered: Floats,
        period: tuple[float, float],
        gaps: Periods,
        by_chance: Callable[[CellTests, Cell, Floats], Floats],
    ) -> "CellSlip":
        """Estimate a cell's background rate in each window of a period, less its gaps, and find its episodes.

        `sources` and `targets` are the region's triggering and modelled events, and `triggered` is the triggered rate
        at each target. `by_chance(tests, cell, edges)` returns the scores of simulated steady windows, as
        `CellTests.null_scores` does.

        Raises
        ------
        FitError : the period holds too few or too many windows, or the cell too few events.
        """
        start, end = period
        cell = Cell.of(settings.box, targets, triggered, start, end, gaps)
        count = observed_days(gaps, start, end) / settings.days
        if not _FEWEST_WINDOWS <= count <= _MOST_WINDOWS:
            raise FitError(
                f"its record is {count:.0f} windows long, where {_FEWEST_WINDOWS} to {_MOST_WINDOWS:,} can be used"
            )
        # What is left at the end joins the last window unless it makes half of one: a sliver's rate is all noise.
        edges = np.append(calendar_time(gaps, start + settings.days * np.arange(round(count))), end)
        windows = cell.windows(edges)
        tests = CellTests(model, settings.days, settings.as_published)
        levels = significance(tests.scores(cell, sources, windows), by_chance(tests, cell, edges))
        listed = [
            listed_window(cell, edges, levels >= settings.significance, episode.time, settings.days)
            for episode in settings.known_between(start, end)
        ]
        included = list(listed)
        for run in find_episodes(levels, settings.significance, listed):
            moved = settings.episode_edges(cell, edges[run.start : run.stop + 1])
            included += windows_holding(cell, edges, moved[0], moved[-1])
        runs = find_episodes(levels, settings.significance, included)
        in_episode = np.zeros(len(levels), bool)
        for run in runs:
            in_episode[run] = True
        steady = SteadySlip.of(cell, windows, in_episode, model.m0)
        return cls(settings, model, cell, windows, levels, listed, runs, steady, settings.calibration(cell, start, end))

    @cached_property
    def episodes(self) -> list[SlipEpisode]:
        """The cell's episodes, in order of time."""
        return list(map(self._episode, self.episode_windows, [None, *self.episode_windows]))

    def _episode(self, run: slice, previous: slice | None) -> SlipEpisode:
        """Return the episode of a run of windows. `previous` is the run of the episode before, if there is one."""
        edges = self.windows.edges[run.start : run.stop + 1]
        calibration = self.calibration
        events = self.cell.events.between(edges[0], edges[-1])
        moved = self.settings.episode_edges(self.cell, edges)
        highest = int(np.argmax(self.cell.windows(moved).ratio))
        size = self.settings.episode_size(self.cell, edges)
        return SlipEpisode(
            start=float(edges[0]),
            end=float(edges[-1]),
            events=len(events),
            max_magnitude=float(events.magnitude.max()) if events else None,
            known=any(run.start <= window < run.stop for window in self.listed_windows),
            significance=round(float(self.significance[run].max()), 6),
            rate_ratio=rounded_estimate(ratio_between(self.cell, moved[highest], moved[highest + 1])),
            moment_nm=rounded_estimate(calibration.moment(size)) if calibration and size else None,
            slip_m=rounded_estimate(calibration.slip(size)) if calibration and size else None,
            loading_m=self._steady_slip(self.steady.total(slice(previous.stop, run.start))) if previous else None,
        )

    def _steady_slip(self, size: Estimate) -> Estimate | None:
        """Return the rounded slip in m for a rate ratio × days between episodes, or None with no calibration."""
        return rounded_estimate(self.calibration.steady_slip(size)) if self.calibration else None

    @property
    def cumulative_slip(self) -> Floats | None:
        """The slip in m accumulated between episodes by the end of each window, or None with no calibration."""
        if not self.calibration:
            return None
        slip_per_ratio_day = self.calibration.steady_slip(Estimate(1, 1, 1)).value
        return slip_per_ratio_day * self.steady.each.cumsum()

    @property
    def latest_rate_ratio(self) -> Estimate:
        """The background rate in the last `settings.days` of observed time, over the long-term rate."""
        end = float(self.windows.edges[-1])
        start = calendar_time(self.cell.gaps, observed_time(self.cell.gaps, end) - self.settings.days)
        return rounded_estimate(ratio_between(self.cell, start, end))

    @property
    def _first_window_after_episodes(self) -> int:
        return self.episode_windows[-1].stop if self.episode_windows else 0

    @property
    def loading_since(self) -> float:
        """The end of the last episode, or else the start of the record, in days."""
        return float(self.windows.edges[self._first_window_after_episodes])

    @property
    def loading_m(self) -> Estimate | None:
        """The slip in m accumulated since `loading_since`, or None with no calibration."""
        return self._steady_slip(self.steady.total(slice(self._first_window_after_episodes, None)))

    @property
    def phi(self) -> Estimate:
        """The final background rate between episodes, over the initial one."""
        return rounded_estimate(Estimate(self.steady.fit.phi[0], *self.steady.fit.interval[:, 0]))

    @property
    def acceleration_mm_per_year2(self) -> Estimate | None:
        """The acceleration of the slip between episodes, or None with no calibration."""
        return self._steady_slip(self.steady.acceleration.times(_MM_PER_M * DAYS_PER_YEAR**2))

    def as_json(self) -> Row:
        """Return the cell's model, calibration, loading and trend, with its episodes and windows."""
        calibration = self.calibration
        return {
            "name": self.settings.name,
            "problem": None,
            "events": len(self.cell.events),
            "etas": {name: significant(value, 6) for name, value in self.model.named().items()},
            "background_rate": significant(self.cell.usual, 4),
            "moment_rate": significant(calibration.moment_rate, 4) if calibration else None,
            "moment_rate_error": significant(calibration.error) if calibration else None,
            **estimate_json("latest_rate_ratio", self.latest_rate_ratio),
            "loading_since": iso(self.loading_since),
            **estimate_json("loading", self.loading_m, "_m"),
            **estimate_json("phi", self.phi),
            **estimate_json("acceleration", self.acceleration_mm_per_year2, "_mm_per_year2"),
            "completeness_shift": self.steady.shifted,
            "episodes": [episode.as_json() for episode in self.episodes],
            "windows": self._windows_json(),
        }

    def _windows_json(self) -> list[Row]:
        """Return each window under the keys of `WINDOW_FIELDS`."""
        windows = self.windows
        slip = self.cumulative_slip
        edges = list(map(iso, windows.edges))
        columns = (
            edges[:-1],
            edges[1:],
            windows.events.tolist(),
            [significant(rate, 4) for rate in windows.ratio * self.cell.usual],
            windows.ratio.round(3).tolist(),
            windows.log_likelihood_ratio.round(3).tolist(),
            self.significance.round(6).tolist(),
            [None] * len(windows.ratio) if slip is None else slip.round(5).tolist(),
        )
        return [dict(zip(WINDOW_FIELDS, row, strict=True)) for row in zip(*columns, strict=True)]

    def text(self) -> str:
        """Return a table of the cell's episodes, and sentences on the trend and the slip between them."""
        lines = [
            f"cell {self.settings.name}: {len(self.cell.events)} events. Intervals hold 90%.",
            self._episode_table() if self.episodes else "It has no episode.",
            f"Between episodes, its final rate is {estimate_text(self.phi)} times its initial one.",
        ]
        if self.calibration:
            lines.append(
                f"With a = {self.calibration.moment_rate:.4g} ± {significant(self.calibration.error):.2g} N·m a day, "
                f"slip accelerates by {estimate_text(self.acceleration_mm_per_year2)} mm/yr², and "
                f"{estimate_text(self.loading_m, '.1f', CM_PER_M)} cm have gathered since "
                f"{iso_date(self.loading_since)}."
            )
        else:
            lines.append("For moment and slip, give its moment_rate, or the moments of known episodes.")
        if self.calibration and not all(episode.slip_m for episode in self.episodes):
            lines.append("An episode has no size if too few of the cell's events lie outside it.")
        if self.steady.shifted:
            lines.append("A shift in completeness could explain that trend.")
        return "\n".join(lines)

    def _episode_table(self) -> str:
        """Return the episodes as a text table. Their sizes are left blank if the cell has no calibration."""
        rows = [
            [
                iso_date(episode.start),
                iso_date(episode.end),
                episode.events,
                f"{min(episode.significance, _HIGHEST_SIGNIFICANCE_SHOWN):.2%}",
                estimate_text(episode.rate_ratio, ".1f"),
                f"{episode.moment_nm.value:.2e}" if episode.moment_nm and episode.moment_nm.value else "",
                estimate_text(episode.slip_m, ".1f", CM_PER_M),
                estimate_text(episode.loading_m, ".1f", CM_PER_M),
                "known" if episode.known else "",
            ]
            for episode in self.episodes
        ]
        sizes = ["moment (N·m)", "slip (cm)", "since the last (cm)"] if self.calibration else [" ", " ", " "]
        return text_table(["episode from", "to", ">events", ">significance", "rate ratio", *sizes, " "], rows)
