# HZMetro as Liu et al. score it: 18 days train, 2 validate and 5 are the test. Four steps in and four out, within a day.
title: HZMetro
note: Our model also sees earlier days, through its profiles. The published ones see one hour.
together: true
lookback: 4 steps
horizon: 4 steps
split: {validation_start: 2019-01-19, test_start: 2019-01-21}
scoring: {mask_zeros: true, whole_windows: true, fallback: true}
grid:
  adapt: [false, true]
  seed: [0, 1, 2]
published:
  - model: DCRNN
    source: &source Liu et al. (PVCGN), as quoted in the GitHub repository vectobest/PT-PVCGN. They see one hour, and ours earlier days too.
    sites: 160
    errors: {1: {rmse: 40.39, mae: 23.76}, 2: {rmse: 42.57, mae: 25.22}, 3: {rmse: 46.26, mae: 26.97}, 4: {rmse: 49.35, mae: 28.47}}
  - model: PVCGN
    source: *source
    sites: 160
    errors: {1: {rmse: 37.76, mae: 22.68}, 2: {rmse: 39.34, mae: 23.33}, 3: {rmse: 40.95, mae: 24.22}, 4: {rmse: 42.61, mae: 24.93}}
