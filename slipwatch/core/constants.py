"""The method's constants: the numbers that decide a fit, a score, a threshold or who is notified.

Their fingerprint is stored with each model, so a change here has every region rebuilt at the next start. Each note
begins with the unit. A value with no citation is this project's choice. LLR is a natural log-likelihood ratio, and m0
is a region's `min_magnitude`. A "source" is an event that can trigger others, and a "target" is one whose rate is
modelled. μ is the background rate, ν the triggered rate, and ω = μ / (μ + ν).

Three kinds of number stay in their own modules: those that only affect speed, those that only guard against rounding,
and those of the estimates of Mc and the proposed settings, on which no stored model depends. The packages `changes`,
`deformation` and `waveforms` keep their own constants too.

The model is the space-time ETAS of Ogata 1998, in the form of Marsan et al. 2013.
"""

from typing import NamedTuple

from slipwatch.core.types import DAYS_PER_YEAR

# Empirical laws ------------------------------------------------------------------------------------------------------

RUPTURE_LOG_LENGTH_PER_MAGNITUDE = 0.5
"""log10 km per magnitude unit. How rupture length and the ETAS length L grow (Wells and Coppersmith 1994, as used by
Marsan et al. 2013)."""
RUPTURE_LOG_LENGTH_AT_ZERO = -1.85
"""log10 km, at magnitude 0. With the slope above, a rupture is 4.5 km long at magnitude 5 and 450 km at 9."""
BATH_MAGNITUDE_DIFFERENCE = 1.2
"""Magnitude units. How much smaller than its mainshock the largest aftershock is on average (Båth 1965)."""
INCOMPLETENESS_DROP_AT_ONE_DAY = 4.5
"""Magnitude units. t days after a mainshock M, events below M - 4.5 - 0.75 log10 t go unrecorded (Helmstetter et
al. 2006)."""
INCOMPLETENESS_DROP_PER_DECADE = 0.75
"""Magnitude units for each factor of ten in time. The slope of the same law."""
LONGEST_INCOMPLETENESS_DAYS = 30.0
"""Days. A cap on the duration of that incompleteness, which would otherwise last for years after a great earthquake
when m0 is low."""

# Which events trigger ------------------------------------------------------------------------------------------------

DISTANT_SOURCE_MAGNITUDE = 6.0
"""Magnitude. From this size on, an earthquake beyond a region's margin can still trigger events in the region."""
DISTANT_SOURCE_RUPTURE_LENGTHS = 2
"""Rupture lengths. How far from the region's box such an earthquake may be. The rupture itself can extend one such
length from the epicentre."""
DISTANT_SOURCE_MAGNITUDE_CAP = 9.5
"""Magnitude. A larger event reaches no further than this one does, which bounds the area that a feed is asked for."""

# Matching the events of two catalogs ---------------------------------------------------------------------------------

MATCH_MOST_SECONDS = 16.0
"""Seconds. How far two agencies' origin times may differ. Wider limits merge more distinct aftershocks."""
MATCH_MOST_KM = 100.0
"""km. How far two agencies' epicentres may differ. For a large earthquake, its rupture length is added."""
MATCH_MOST_MAGNITUDE_DIFFERENCE = 1.5
"""Magnitude units. How far two agencies' magnitudes may differ. It is wide because they use different scales."""
MATCH_RUPTURE_KM_PER_SECOND = 5.0
"""km/s. The rupture length over this is added to `MATCH_MOST_SECONDS`, which matters for a large earthquake."""
MATCH_TYPICAL_SECONDS = 2.0
"""Seconds. Possible pairs are ranked by the sum of their three differences, each divided by its typical value."""
MATCH_TYPICAL_KM = 20.0
"""km. The typical difference in epicentre, for that ranking."""
MATCH_TYPICAL_MAGNITUDE_DIFFERENCE = 0.4
"""Magnitude units. The typical difference in magnitude, for that ranking."""
MATCH_SEARCH_SECONDS = 240.0
"""Seconds. How far in time a match is looked for. It covers the limit at magnitude 9.5 plus a minute of rounding."""
MATCH_MOST_CANDIDATES = 200
"""Events tried as a match on each side in time. It bounds the cost when very many rows have nearly the same time."""

# Screening: impossible magnitudes, and great earthquakes without aftershocks -----------------------------------------

LARGEST_POSSIBLE_MAGNITUDE = 9.6
"""Magnitude. The highest estimate for the largest earthquake on record, that of Chile in 1960."""
AFTERSHOCK_CHECK_MAGNITUDE = 7.0
"""Magnitude. From here on a shallow earthquake always has aftershocks. Below it, some have next to none."""
AFTERSHOCK_CHECK_ABOVE_MEDIAN = 4.0
"""Magnitude units. A great earthquake is checked only if it is this far above the median magnitude nearby. Båth's law
then gives some 300 aftershocks above that median on the first day."""
AFTERSHOCK_CHECK_DEEP_KM = 70.0
"""km. An earthquake below this depth may have no aftershocks at all."""
LARGEST_DEEP_MAGNITUDE = 8.4
"""Magnitude. A deep event above this is checked all the same: the largest on record have magnitude 8.3."""
AFTERSHOCK_CHECK_DAYS = DAYS_PER_YEAR
"""Days. The period before a great earthquake that gives the usual activity nearby, and the period after it within which
the check must be decided."""
AFTERSHOCK_CHECK_FEWEST_NEIGHBOURS = 10
"""Events nearby in the period before. With fewer, the catalog may not cover the place, and no check is made."""
AFTERSHOCK_CHECK_WAIT_DAYS = 1
"""Days. The time within which aftershocks must appear. It is allowed twice, in case the earthquake disabled the
network."""
AFTERSHOCK_CHECK_USUAL_FACTOR = 2
"""Ratio. A count of up to this many times the usual one may be ordinary activity."""
AFTERSHOCK_CHECK_FEWEST_EXTRA = 5
"""Events. This many more than that ordinary activity count as an aftershock sequence."""
AFTERSHOCK_CHECK_LARGEST_BELOW = 2.5
"""Magnitude units. A single later event within this of the great earthquake's magnitude also counts as a sequence, for
catalogs that lack small events. It is about twice Båth's difference."""
AFTERSHOCK_CHECK_SMALLEST_ZONE_KM = 50.0
"""km. Aftershocks are looked for within a rupture length, or this far, which allows for poor locations."""

# Screening: repeated listings and stray dates ------------------------------------------------------------------------

REPEAT_SECONDS = 2
"""Seconds. Solutions for one earthquake from one network agree to within this time."""
REPEAT_KM = 5.0
"""km. Such solutions agree to within this distance."""
REPEAT_FEWEST_LISTINGS = 4
"""Rows. The fewest within those limits that are taken as one earthquake listed repeatedly. Real catalogs have hundreds
of doublets that close, and a few triplets, but two or three repeats are too few to raise an alert."""
REPEAT_BURST_SECONDS = (10, 60, 600)
"""Seconds. The local rate just before the rows is measured over each of these, so that a real burst is recognised as
soon as it has begun."""
REPEAT_P_VALUE = 1e-5
"""Probability. Rows are taken as one earthquake only if the Poisson p-value of their number, at that local rate, is
below this."""
STRAY_MOST_DAYS = 5
"""Calendar days. Isolated rows on more days than this are real catalog, unless they list historical earthquakes."""
STRAY_HISTORICAL_MAGNITUDE_EXCESS = 1.0
"""Magnitude units. A historical list's median magnitude is at least this far above that of the catalog which
follows."""
STRAY_MOST_ROWS = 5000
"""Rows. Stray dates are sought among this many at each end. No list of a region's historical earthquakes is longer."""
STRAY_SILENCE_DAYS = DAYS_PER_YEAR
"""Days. A date is stray only if this long without events separates it from the rest, as with a mistyped year."""
STRAY_EVENTS_DUE = 100
"""Events that must have been expected in that interval. It is more than for a gap, because rows are dropped."""
STRAY_ONSET_FACTOR = 10.0
"""Ratio. If the rest of the catalog starts at this many times its usual rate, it is taken as a sequence in a quiet
place and not as the start of recording, so the earlier rows are kept."""
STRAY_LONG_SILENCE_DAYS = 10 * DAYS_PER_YEAR
"""Days. After this long without events, the earlier rows say nothing of the usual rate, so the exception of
`STRAY_ONSET_FACTOR` no longer applies."""
CLOCK_SLACK_DAYS = 1.0
"""Days. How far into the future an event may be dated. No time zone or ordinary clock error accounts for more."""

# Gaps in a catalog ---------------------------------------------------------------------------------------------------

GAP_EVENTS_DUE = 20
"""Events. An interval without events (a silence) is a gap once this many were expected in it. Chance gives that once in
e^20 intervals, or once in 20,000 if the true rate was only half of the estimate."""
GAP_SUSPECT_SHARE = 0.5
"""Share of `GAP_EVENTS_DUE`. A silence is examined only if the mean rate, which is quick to find, predicts this share
of those events in it."""
SHORTEST_GAP_DAYS = 1.0
"""Days. A dense catalog's rate varies with the noise of day and night, and its events are published hours late."""
GAP_REFERENCE_DAYS = 5 * DAYS_PER_YEAR
"""Days on each side of a silence that give the rate: longer than most swarms last, and shorter than most networks."""
GAP_REFERENCE_FEWEST_EVENTS = 25
"""Inter-event times. The fewest from which the rate beside a silence is estimated, to about a quarter."""
GAP_REFERENCE_FEWEST_DAYS = 180.0
"""Days. The least that those inter-event times must add up to. A shorter record may be a single sequence."""
GAP_OTHER_SIDE_FEWEST_INTERVALS = 5
"""Inter-event times. If one side of a silence gives a rate, this many on the other side are enough to show a lower rate
there. No silence is a gap with fewer before it."""

# The ETAS fit --------------------------------------------------------------------------------------------------------


class Prior(NamedTuple):
    """A wide normal prior on one ETAS parameter, and the parameter's bounds.

    `spread` is the standard deviation: of the logarithm for K, c, L0 and γ - 1, and of the value for α and p.
    """

    typical: float
    spread: float
    lowest: float
    highest: float


ETAS_PRIORS = {
    "K": Prior(typical=0.02, spread=5.0, lowest=1e-9, highest=10.0),
    "alpha": Prior(typical=1.3, spread=2.0, lowest=0.0, highest=4.0),
    "p": Prior(typical=1.05, spread=0.5, lowest=0.3, highest=3.0),
    "c": Prior(typical=0.003, spread=3.0, lowest=1e-6, highest=2.0),
    "L0": Prior(typical=0.7, spread=3.0, lowest=0.005, highest=200.0),
    "gamma": Prior(typical=2.3, spread=1.0, lowest=1.05, highest=10.0),
}
"""In the units of `Parameters`. The priors move a well-determined parameter by a small part of its standard error,
and keep an undetermined one, in a catalog with hardly any aftershocks, from drifting for ever."""
FIT_EVENTS_FOR_BACKGROUND = 25
"""Events. What a fit needs when every parameter is fixed. That many give the background's rate to about a fifth."""
FIT_EVENTS_PER_PARAMETER = 15
"""Events. The further number needed for each free parameter. More would keep a quiet region untrained for longer."""
FIT_FEWEST_BACKGROUND_EVENTS = 1.0
"""Events. The least that the background may add up to: the first event of a catalog has no parent."""
FIT_FIRST_BACKGROUND_PROBABILITY = 0.5
"""Probability. Every event's ω when the search starts, which favours neither background nor triggering."""
FIT_MOST_STEPS = 300
"""Steps. A search that has not converged by then fails, so that no refit runs without end."""
FIT_LONGEST_STEP = 1.0
"""Search coordinates. No step changes a logarithmic parameter by more than a factor of e."""
FIT_MOST_STEP_TRIALS = 8
"""Trials. How many lengths of a step are tried, each half the last. Each costs a pass over the pairs of events."""
FIT_SUFFICIENT_INCREASE = 0.2
"""Share of the increase predicted by the gradient that a step must achieve (the Armijo condition). It rejects a step
that overshoots."""
FIT_ROUNDING_PER_TARGET = 1e-5
"""Log-likelihood for each target. The allowance for rounding: some thirty times the error of single precision."""
FIT_LIKELIHOOD_TOLERANCE = 1e-4
"""Log-likelihood. The search stops when the gradient predicts a smaller increase from a step, which is about a
hundredth of a standard error from the maximum."""
FIT_WEIGHT_TOLERANCE = 1e-3
"""Probability. The search stops only if, in addition, no event's ω still changes by this much."""
FIT_SINGLE_PRECISION_TOLERANCE_FACTOR = 10
"""Ratio. Widens the likelihood tolerance, and by its root the weight tolerance, when sums are in single precision."""
FIT_THINNED_TOLERANCE_FACTOR = 100
"""Ratio. Widens both tolerances likewise for a thinned fit, whose passes over the pairs of events are costly."""
FIT_MOST_TARGETS = 20_000
"""Events. With more targets, the likelihood is thinned, so that its cost grows only in proportion to the catalog. It is
also how many of the largest sources enter the likelihood's integral without subsampling."""
FIT_THINNED_TARGETS = 8000
"""Events. About how many targets a thinned likelihood keeps. The fit's standard errors reflect this number."""
FIT_THINNED_SMOOTHINGS_PER_STEP = 4
"""Rounds. Extra smoothings of the background in each step of a thinned fit, where they cost far less than a pass over
the pairs of events."""
FIT_FINAL_SMOOTHINGS = 2
"""Rounds. After a thinned fit, how often ω is smoothed over all targets. Each is costly on a large catalog."""
ROUGH_FIT_FEWEST_TARGETS = 2400
"""Events. With at least this many targets, it saves time to start the search from a rough fit."""
ROUGH_FIT_STRIDE = 6
"""Events. The rough fit takes one target in this many."""

# Periods that a fit leaves out ---------------------------------------------------------------------------------------

BURST_EVENTS = 30
"""Events. A region is in a burst while this many latest events came `BURST_RATE_FACTOR` times as fast as usual."""
BURST_RATE_FACTOR = 10
"""Ratio of a burst's rate to the usual one. High enough that ordinary sequences stay in the fit, which needs them."""
USUAL_RATE_EVENTS_PER_BIN = 10
"""Events. The usual rate is the median over equal bins of time that hold this many on average."""
USUAL_RATE_MOST_BINS = 50
"""Bins. The most that are used, so that in a large catalog each stays longer than a sequence."""
USUAL_RATE_MEAN_DIVISOR = 20
"""Ratio. The usual rate is at least the mean rate over this, since the median is 0 if most bins are empty."""
MOST_EXCLUDED_PERIODS = 16
"""Periods. Only those with most events are left out, since each adds a sum over the sources to every pass."""
EXCLUDED_PERIOD_FEWEST_EVENTS = 3
"""Events. A period with fewer stays in the fit, since it is too slight to bias it."""
FEWEST_EVENTS_AFTER_EXCLUSION = 30
"""Events. If fewer would remain, no period is left out."""

# The two fits that a region is watched with --------------------------------------------------------------------------

STRICT_ALPHA = 2.0
"""Per magnitude unit. The strict fit's α (Reverso et al. 2016). A free α falls below 1, which hides transients."""
EVEN_BACKGROUND_SHARE = 0.05
"""Share of the background that is spread uniformly over the region's box, so that μ is nowhere zero."""
MOST_BRANCHING_RATIO = 2.0
"""Direct aftershocks of an average event in a year. A free fit with more is refused. Usable fits can exceed 1."""
PAST_TRANSIENT_LLR = 7.0
"""LLR. A past cylinder above this has its excess rate taken out of the background. Chance often exceeds the 5 at which
ΔAIC = 0."""
REFIT_EVENTS_SHARE = 0.02
"""Share of a fit's N sources. A refit is due if more than this share, and more than √N, have changed."""
REFIT_DAYS_SHARE = 0.05
"""Share of the observed time. A refit is due if that changes by more, since every rate is divided by it."""
REFIT_PRODUCTIVITY_SHARE = 0.25
"""Share of the total productivity Σ 10^(m - m0). A refit is due if that changes by more, as one large event can
cause."""

# Approximate sums in large catalogs ----------------------------------------------------------------------------------

TREE_SUM_TOLERANCE = 1e-3
"""Share of ν. The error that a sum by trees may have, far below the uncertainty of the model."""
TREE_SUM_NODE_SHARES = (1.5e-5, 2e-6)
"""Shares of ν. The error allowed to one node of a tree, at the first attempt and at the finer second one."""
TREE_SUM_CHECKED_TARGETS = 200
"""Events. The number of targets at which a sum by trees is compared with the exact one."""
TREE_SMOOTHING_NODE_SHARE = 1e-2
"""Share of μ. The error allowed to one node when the background is smoothed by trees. The result is good to 1%."""
ONLINE_CROWD_EVENTS = 150
"""Events. A window with n events is tested with a probability of this over n. Among thousands of events, each window
is all but the same as the next, and testing each would cost the square of their number."""
SCAN_CROWD_EVENTS = 5000
"""Events. The same limit for the scan, which can afford more."""
SWARM_SUBSAMPLING_EVENTS = 20_000
"""Events. In a model with more, the swarm test subsamples old and far sources. With the four values below, that adds
at most a twentieth to the variance of a count."""
SWARM_NEAR_RADII = 2
"""Window radii. The swarm test counts a source as far if it lies beyond this distance from the window's centre."""
SWARM_OLD_SOURCE_COUNT = 0.05
"""Aftershocks during a window. An old source that is expected to have this many is always kept in the subsample."""
SWARM_OLD_SOURCE_FULL_EVENTS = 1e6
"""Events. In a model with fewer, `SWARM_OLD_SOURCE_COUNT` shrinks in proportion, so that more sources are kept."""
SWARM_FAR_SOURCE_EXPONENT = 1.5
"""Exponent. The share of small, far sources that is kept falls as this power of the model's number of events."""
SEQUENCE_MOST_COUNTED = 16_384
"""Events. Of a longer stretch of catalog, a sample of this size gives a sequence's past count in a disc."""
SEQUENCE_SAMPLE_RUN = 32
"""Events. That sample is of evenly spread runs of this length, which are faster to read than single events."""
SEQUENCE_ENOUGH_COUNTED = 200
"""Events. The sample is made denser until this many of its events lie in the disc, which gives the count to about
7%."""
SEQUENCE_SAMPLE_REFINEMENT = 4
"""Ratio. How much denser each further sample is. A smaller ratio would take more rounds of counting."""

# The ΔAIC test and the swarm test ------------------------------------------------------------------------------------

AIC_PENALTY = 5
"""Parameters that a transient adds: two of place, its time, its duration and its rate (Marsan et al. 2013, Eq. 7)."""
WINDOW_FEWEST_EVENTS = 3
"""Events. A window with fewer scores nothing: one or two events in an odd place are no episode."""
SWARM_FEWEST_EVENTS = 10
"""Events. The least for the swarm test. A multiplet of fewer is common, and is too little to wake anybody for."""
WINDOW_HALVINGS = 3
"""Halvings. The ΔAIC test also runs over a half, a quarter and an eighth of a scale's days, to catch short bursts."""
LOWEST_SCORE = 4.5
"""Score. A window below it is not rescored for aftershocks, which is costly, and cannot pass."""
AFTERSHOCK_WINDOW_SCORE_SHARE = 0.5
"""Share of the threshold. A window whose first score passes is classed as aftershocks if its second score, which allows
for mainshocks, is below this. Between this and the threshold it is left undecided."""
TIED_TIME_KM = 100.0
"""km. The tests ignore an event if a larger one has the same origin time and lies within this distance plus its rupture
length. It allows for poor locations."""
ONSET_CANDIDATES = 100
"""Events. At most this many of a window's events, evenly spread, are tried as its onset."""
ONSET_RESOLUTION = 100
"""Ratio. An excess is taken to last at least the window's duration over this, so that equal origin times do not decide
the onset."""
MIGRATION_FEWEST_EVENTS = 8
"""Events. With fewer, the regression of epicentres on time has too few degrees of freedom to test."""
MIGRATION_P_VALUE = 0.01
"""Probability. A migration is reported only if its p-value is no more than this."""
MIGRATION_MOST_CORRELATION = 0.99
"""Correlation. A cap on the residuals' lag-1 autocorrelation, which keeps the effective number of events positive."""

# The sustained test --------------------------------------------------------------------------------------------------

SUSTAINED_RADII = (0.5, 1.0, 2.0)
"""Smoothing lengths of the finest scale. The radii of the discs around each event, the smallest first."""
SUSTAINED_SHORTEST_DAYS = 14.0
"""Days. Its shortest window. Anything briefer is a burst, for the swarm test. No shorter pause ends a swarm."""
SUSTAINED_FEWEST_DAYS = 6
"""Days with an event. A window with fewer is not sustained, and is left to the other tests."""
SUSTAINED_HISTORY_DAYS = 12 * DAYS_PER_YEAR
"""Days. How far back a disc's events are read. A window takes half of that at most, and the rest is its baseline."""
SUSTAINED_ONSET_STEP = 1.4
"""Ratio. Each window that is tried is up to this many times as large as the last, which misses little."""
SUSTAINED_LOWEST_SCORE = 7.0
"""Score. A window from here up keeps an episode going. One below is not scored exactly, which is costly."""
SUSTAINED_LULL_DAYS = 90.0
"""Days. The longest pause within a sustained swarm. A longer one would join the swarms of different seasons."""
SUSTAINED_AFTERSHOCK_FACTOR = 2.0
"""Ratio. Each event in the disc is allowed this many times the aftershocks of Båth's law, for its own have some too."""
SUSTAINED_PATCHY_DAYS = DAYS_PER_YEAR
"""Days. For this long, a rupture's aftershocks may gather in any smaller disc near it. Later, the disc's own past
shows whether they do."""
SUSTAINED_SIMULATED_HISTORY_DAYS = 2 * DAYS_PER_YEAR
"""Days. A null simulation starts this long before it is scored, so that its first windows have a baseline."""

# The aftershock hypothesis -------------------------------------------------------------------------------------------

LARGE_MAINSHOCK_MAGNITUDE = 6.0
"""Magnitude. From here on a mainshock is large: it needs less evidence, has its own aftershock alert even
inside a swarm, and ends that swarm's updates. Marsan et al. 2013 draw the same line."""
MAINSHOCK_ABOVE_MIN_MAGNITUDE = 1.0
"""Magnitude units above m0 that a smaller mainshock needs. Below that, Båth's law gives it under one aftershock."""
PEER_MAGNITUDE_DIFFERENCE = 0.5
"""Magnitude units. An event that is no more than this below a mainshock is its peer. A swarm has many peers."""
MAINSHOCK_MOST_PEERS = 1
"""Events. Doublets are common. By Båth's law with b = 1, about one mainshock in thirty has more peers than this."""
PEER_APART_DAYS = 1 / 24
"""Days. Large events closer in time count as one, which they often are: the same rupture, listed twice."""
DECAY_FIRST_JUDGED_DAYS = 0.25
"""Days. A sequence's decay is judged once it is this old, and ten times as old as its incompleteness lasted. Before
that, missing events make it look steady."""
DECAY_MOST_RATIO = 2 / 3
"""Ratio. A sequence decays if the second half of its age has under this share of the events of the first. Omori-Utsu
decay gives 0.2 or less at that age, and a steady rate gives 1."""
GREAT_MAINSHOCK_ABOVE_MIN_MAGNITUDE = 3.5
"""Magnitude units above m0. A large mainshock this far above leaves the catalog incomplete for an hour or more, and is
called great."""
ALWAYS_GREAT_MAGNITUDE = 7.0
"""Magnitude. From here on every mainshock is great, since its rupture is some 45 km long."""
SEQUENCE_DAYS = 1000.0
"""Days. The time over which a generic sequence has the size that Båth's law gives. Only its logarithm matters."""
SEQUENCE_OMORI_C_DAYS = 0.003
"""Days. The c of a generic sequence, which decays by the Omori-Utsu law (Utsu 1961) with p = 1. Marsan et al. 2013
give c as minutes to tens of minutes."""
SEQUENCE_GAMMA = 3.0
"""Exponent. The γ of a generic sequence's spatial kernel. It is steeper than fitted values, so that a sequence
explains little beyond its rupture."""
SEQUENCE_LENGTH_SHARE_OF_RUPTURE = 0.6
"""Share of the rupture length. The L of that kernel, within which half of the aftershocks lie if γ is 3."""
SEQUENCE_LOCATION_ERROR_KM = 4.0
"""km. Added to that L in quadrature, since mislocation spreads the aftershocks of a small rupture."""
SEQUENCE_LOCATION_ERRORS_PER_RADIUS = 5
"""Ratio. That error is at most a window's radius over this: a catalog watched at a fine scale has fine locations."""
SEQUENCE_HISTORY_AGE_FACTOR = 10
"""Ratio. A sequence of age t is rescaled by its count between t/10 and t. Its earliest part says little about now."""
SEQUENCE_MOST_PRODUCTIVITY = 10.0
"""Ratio. That rescaling stops here, since a count so far above Båth's law is not one mainshock's. It does not stop for
an event of `LARGE_MAINSHOCK_MAGNITUDE`, whose aftershocks gather in patches of its rupture."""
SEQUENCE_NEGLIGIBLE_EVENTS = 0.02
"""Events. A sequence that is expected to put fewer into a window is ignored, which saves fitting it."""
MOST_SEQUENCES = 3
"""Sequences fitted to one window. More would cost time, and could explain a real transient away."""
SEQUENCE_FIT_ROUNDS = 4
"""Rounds. How often the sizes of a window's sequences and excess are each fitted in turn. More would cost time."""
SEQUENCE_FIT_TOLERANCE = 0.01
"""Relative tolerance of each fitted number of events. The error in the LLR is of second order."""
FRESH_MAINSHOCK_COUNT_FACTOR = 4.0
"""Ratio. A count ignores the Omori-Utsu decay that identifies aftershocks, so the swarm test allows a mainshock inside
the window this many times its expected number of aftershocks."""

# A change in the catalog's completeness ------------------------------------------------------------------------------

COMPLETENESS_MEMORY_DAYS = DAYS_PER_YEAR
"""Days. The longest period that is compared with the fit. By default, a refit has taken in a change by then."""
COMPLETENESS_WINDOW_DIVISORS = (8, 3, 1)
"""Ratios. Periods of the longest window's duration over each of these are compared too, so that a large change is found
soon."""
COMPLETENESS_SMALL_EVENT_RANGE = 0.5
"""Magnitude units. Small events are less than this above m0. They are those that a better network adds."""
COMPLETENESS_TILES_PER_SIDE = 3
"""Tiles. The region is cut into 3 × 3, the fewest of which one transient cannot touch all."""
COMPLETENESS_LOCAL_TILES = 4
"""Tiles. One transient can touch four, so the others must show the change too."""
COMPLETENESS_PRIOR_EVENTS = 0.25
"""Events added to the fitted count of each tile's small events, and of all larger events, so that none is exactly 0."""
COMPLETENESS_SUSPECTED_LLRS = (3.0, 0.5, 1.0)
"""LLRs of a rise in the small events of all tiles, in those of the quieter tiles, and in their share of all events.
When all three are reached, expected rates are raised. They are low, so that this precedes any alert."""
COMPLETENESS_CLEAR_LLRS = (10.0, 2.5, 4.0)
"""The same three LLRs. When all are reached, the change is reported. They are high, so that chance seldom does so."""

# Null simulations ----------------------------------------------------------------------------------------------------

IRREGULARITY_DAYS = 1.0
"""Days. Productivity is measured over this long after each event, when its aftershocks are easiest to tell."""
IRREGULARITY_MOST_EVENTS = 3000
"""Events. The latest this many are used, which give the variance of productivity to about a quarter."""
IRREGULARITY_CORRECTION = 2.0
"""Ratio. In simulations the estimate is half the true variance, since an event's aftershocks take credit for each
other."""
MOST_IRREGULARITY = 2.0
"""Variance of productivity. A higher estimate comes from swarms, which must not pass for chance."""
SIMULATED_ELONGATION = 3.0
"""Ratio. The most by which a simulated aftershock zone is longer than wide. Real zones follow faults."""
SIMULATED_CHILDREN_PER_ALLOWED_EVENT = 20
"""Ratio. One generation of aftershocks is capped at this many times a run's limit on events. More would only fill
memory."""
SIMULATED_MOST_SMALLEST_OFFSPRING = 0.5
"""Direct aftershocks in a year of an event of magnitude m0. Fits to tectonic catalogs give 0.2 to 0.4. One that gives
more than this has taken a swarm for triggering, and simulating it as it is would make swarms pass for chance."""
RUNAWAY_SPARE_EVENTS = 1000
"""Events added to the limits below, for the online tests and the scan, so that a quiet region can have a sequence."""
RUNAWAY_FACTOR = 10
"""Ratio. An online null simulation is stopped as a runaway cascade at this many times the usual number of events."""
RUNAWAY_EVENTS_PER_PLANTED_EVENT = 20
"""Events added to that limit for each event of a planted transient, to hold it and its aftershocks."""
SCAN_RUNAWAY_FACTOR = 3
"""Ratio. A scan's simulation is stopped at this many times the real number of sources. It is lower than
`RUNAWAY_FACTOR` because the count of a long simulation varies less."""

# Thresholds and false-alarm curves -----------------------------------------------------------------------------------

FALSE_ALARM_SHARES = {"swarm": 0.25, "sustained": 0.15}
"""The most of the target false-alarm rate that each swarm test may use. A real swarm overshoots any threshold, so they
need little. The ΔAIC test gets all that they leave."""
LOWEST_THRESHOLDS = {"transient": LOWEST_SCORE, "swarm": 9.5, "sustained": 10.0}
"""Score. No threshold is lower. A sparse catalog's simulations would allow the swarm tests less, but those have no
great earthquake's late aftershocks, which score up to these."""
CALIBRATION_FALSE_ALARMS = 50
"""Episodes. Enough years are simulated for the target rate to give this many, which fixes it to about 14%."""
CALIBRATION_OVERLAP_FALSE_ALARMS = 100
"""Episodes. The overlap between the two tests is measured at thresholds low enough to give this many false alarms."""
FEWEST_CALIBRATION_YEARS = 40
"""Years. The shortest simulation that is aimed at, so that alerts well above a lax threshold have a rate too."""
MOST_CALIBRATION_YEARS = 600
"""Years. The longest simulation behind a threshold, which bounds the time that a refit takes."""
CALIBRATION_MOST_PAIRS = 1e10
"""Pairs of events. A busy region stops early, after some seconds' work, and leans more on the fitted tail."""
CALIBRATION_FIRST_RUNS = 4
"""Runs. This many are made first, to show how many more can be afforded. The total is a multiple of this."""
CALIBRATION_EVENTS_PER_RUN = 2000
"""Events that one run aims at. A run costs the square of its events, and each has the cost of starting."""
CALIBRATION_RUN_YEARS = (1, 4)
"""Years. The shortest and the longest run, which keep it near the time for which a model is in force."""
CALIBRATION_MOST_EVENTS_PER_RUN = 25_000
"""Events. In a very busy region a run is cut shorter still, to hold about this many."""
CALIBRATION_LEAST_COMPLETED_SHARE = 0.1
"""Share of the years asked for. If runaway cascades leave less, the model is refused."""
WORK_PER_TESTED_EVENT = 20
"""Pairs. The rough cost of one event in one window's first ΔAIC score. These four costs set how many runs are made."""
WORK_PER_RESCORED_EVENT = 500
"""Pairs. The rough cost of one event in one window's second ΔAIC score."""
WORK_PER_RECENT_SOURCE = 10
"""Pairs. The rough cost, to the swarm test, of one event in a window's time."""
WORK_PER_FAR_SOURCE = 5
"""Pairs. The rough cost, to the swarm test, of one source for a window that needs them all."""
CURVE_SCORE_STEP = 0.05
"""Score. The spacing of a false-alarm curve's points, between which the rate changes by about 5% at most."""
CURVE_WIDEST_SCORE_RANGE = 500
"""Score. No curve is counted further above its first point, so that one runaway cascade cannot make it huge."""
CURVE_FEWEST_COUNTED = 20
"""Episodes. Fewer are too noisy to read a rate from. The fitted tail takes over there."""
CURVE_TAIL_EPISODES = 60
"""Episodes. The exponential tail is fitted to this many of the strongest, which gives its scale to about 13%."""
CURVE_SHORTEST_TAIL = 1.0
"""Score for each factor of e in rate. The lowest scale of that tail, which is that of a plain LLR."""
LOWEST_FALSE_ALARM_RATE = 1e-12
"""Per year. No rate is reported lower, so that none is zero."""

# The retrospective scan ----------------------------------------------------------------------------------------------

SCAN_SIMULATED_YEARS = 200
"""Years. The length of the simulations that tell how often chance gives a scan's transients."""
SCAN_FEWEST_RUNS = 2
"""Simulated copies of the scanned period. This many are made whatever they cost."""
SCAN_MOST_RUNS = 100
"""Simulated copies. A short period gets no more, since each has the cost of starting."""
SCAN_MOST_PAIRS = 2e10
"""Pairs of events. A large catalog gets fewer copies, which bounds the time that a scan takes."""
SCAN_SMOOTHING_ROUNDS = 3
"""Rounds of smoothing that give each copy a background of its own. They are far cheaper than a whole fit."""

# Alerts --------------------------------------------------------------------------------------------------------------

EPISODE_RADII = 2.0
"""Radii of the finest scale. Activity within this distance is at one place. A surge is counted over such a disc."""
SURGE_FACTORS = {1.0: 5.0, 7.0: 10.0, 30.0: 20.0}
"""Ratios to an episode's recent level, by the days over which events are counted. These escalate it. A longer time
needs more than a day, or a swarm that merely grows would escalate again and again."""
SURGE_LEVEL_DAYS = 60.0
"""Days. The time before such a period that gives the recent level. It is long enough that a lull of some weeks does not
make ordinary activity a surge. With the longest period it must fit into `SUSTAINED_LULL_DAYS`, the links' memory."""
SURGE_FEWEST_EVENTS = 15
"""Events. The least that a surge holds. Any swarm has smaller flurries."""
ESCALATION_APART_DAYS = 14.0
"""Days. A surge that opens this soon after another must be no longer, and exceed its events by the factor too."""
UPDATE_GROWTH_FACTOR = 2
"""Ratio. An open alert is updated when its events have grown by this factor, so n events cause log2(n) updates."""

# Slip from a cell's background rate ----------------------------------------------------------------------------------

SLIP_CELL_FEWEST_EVENTS = 10
"""Events. The fewest for a cell's long-term rate, which they give to about a third at best."""
SLIP_NEIGHBOUR_SIGNIFICANCE = 0.95
"""Probability. A window beside an episode is part of it from this significance up, so that its flanks are counted."""
SLIP_NEIGHBOUR_SHARE = 0.2
"""Share of an episode's events. A window that holds this much is part of it, even if they pass for aftershocks. Less
is a tail, which would add a whole window of ordinary background."""
SLIP_STARTS_PER_WINDOW = 100
"""Starts that are tried in a window's length, at most, when windows are moved onto an episode. It bounds the time."""
SLIP_SWARM_FEWEST_EVENTS = 3
"""Events. The fewest that the swarm test scores in a cell: a pair is no swarm."""
SLIP_MAINSHOCK_MARGIN = 0.5
"""Magnitude. A source that exceeds all of a period's other events by this much is their mainshock. By Båth's law the
difference is 1.2 on average, so most sequences reach it."""
SLIP_TREND_RATIO = 2.0
"""Ratio to the long-term rate. A block of windows is tested against this, which is the most that a linear trend can
reach, so that a trend is not taken for an episode."""
SLIP_BLOCK_PENALTY = 4.0
"""Log-likelihood ratio that each block of windows costs. It is a little below that of an episode, so that a quiet
window does not split one and no significant block is lost."""
SLIP_BLOCK_MOST_WINDOWS = 36
"""Windows. The longest block, a year of 10-day windows, which bounds the time. Blocks that touch make one episode."""
SLIP_PAPER_SMOOTHING_KM = 40.0
"""Km. The Gaussian smoothing length of Reverso et al. 2016, for a region whose online model cannot be fitted."""
SLIP_SIMULATED_WINDOWS = 50_000
"""Windows to simulate with a steady background. Of this many, 50 pass a significance of 0.999."""
SLIP_FEWEST_RUNS = 4
"""Simulated copies of the cell's record. This many are made whatever they cost."""
SLIP_MOST_RUNS = 1000
"""Simulated copies. A record with few windows gets no more, since each has the cost of starting."""
SLIP_MOST_PAIRS = 2e9
"""Pairs of events. A busy cell gets fewer copies, which bounds the time that they take."""
SLIP_RUNAWAY_FACTOR = 3
"""Ratio. A copy is stopped as a runaway cascade at this many times the cell's real number of events."""
SLIP_RUNAWAY_SPARE_EVENTS = 100
"""Events that a copy may hold beyond that, so that a quiet cell can have a sequence."""
