"""The numbers that turn a table into a forecast, apart from the settings and the shared network's own specs.

A model stores them and forecasts with the stored ones, so a default here may change without changing any saved model.
A new one needs its earlier value in `storage/migrations`.
"""

from ..validation import Section


class Constants(Section):
    """The constants of profiles, windows, the base, intervals and quantiles."""

    # Profiles
    profile_days: int = 56  # older days are forgotten, so that profiles follow the seasons
    profile_smoothing_minutes: int = 12  # to each side
    # How much a day of each type (column) counts towards one of each type (row). The least weights matter only where
    # no like day has a value. Holidays are too few to go by alone, so they lean on Sundays.
    day_type_weights: tuple[tuple[float, ...], ...] = (
        (1, 1e-3, 1e-3, 1e-3),  # working day
        (1e-3, 1, 0.05, 0.05),  # Saturday, or the lesser day of another weekend
        (1e-3, 0.05, 1, 0.05),  # Sunday, or another day of rest
        (1e-3, 0.05, 0.5, 1),  # public holiday
    )
    other_weekday_weight: float = 0.2  # in the weekday profile, since a month has only four days alike
    recent_profile_decay: float = 0.5  # a day's weight against the next day's
    profile_after_minutes: int = 120  # the longest horizon after which profiles go on

    # Windows
    fill_decay: float = 0.85  # per step, of the residuals that are carried into a gap
    volatility_steps: int = 5

    # The linear base and its correction. Bins are given by their edges, in steps back from the origin.
    base_fine_bins: tuple[int, ...] = (1, 2, 3, 4, 5, 6, 8, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240, 360, 720)
    base_coarse_bins: tuple[int, ...] = (5, 15, 45, 120, 360)
    base_most_bins: int = 48  # of one width, over a cycle or a horizon
    ratio_offset: float = 0.05  # of the site's level. It keeps a near-empty road from giving wild ratios
    largest_ratio: float = 4
    # Shares of filled samples, above which a lag or a ratio is better inferred from the other features.
    gappy_lag: float = 0.4
    gappy_ratio: float = 0.15
    silent_share: float = 0.5  # the missing share of a window whose last eighth is missing
    correction_bins: tuple[int, ...] = (1, 2, 3, 5, 10, 20, 45)
    correction_cutoff: float = 1e9  # standard deviations. An input beyond them varied in training by rounding alone

    # A local ensemble's combiner
    situation_steps: int = 8  # the last samples, by which it may tell one origin's traffic from another's
    combiner_fade: float = 0.25  # of the span of the forecasts that it has seen: how far outside that it counts half

    # Intervals
    gap_widening: float = 0.6  # if the site's window is empty
    neighbour_gap_widening: float = 0.25
    fallback_widening: float = 1.25  # outages favour unusual times, which calibration on working detectors cannot show

    # Quantiles
    error_feature_offset: float = 0.02  # of the site's level, below which a difference is as good as none
    error_feature_harmonics: int = 3
    error_feature_clip: float = 4  # standard deviations
    quantile_log_odds: float = 5  # the stored levels are evenly spaced within these
    quantile_knots: int = 41
    tail_knots: int = 4  # whose slope goes on beyond the last
    # Of the log odds, for each unit of drift. That undoes only part of it: more adds noise.
    drift_shift: float = 5
    drift_stretch: float = 4
