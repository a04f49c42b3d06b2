# ETTh1 as Zeng et al. score it: 8,640 rows train, 2,880 validate and the next 2,880 are the test. 336 steps in, 96 out.
title: ETTh1, 96 steps ahead
together: true
quantity: other
lookback: 336 steps
horizon: 96 steps
first_rows: 14400
split: {validation_rows: 2880, test_rows: 2880}
scoring: {standardise: true, fallback: true, steps: []}
grid:
  adapt: [false, true]
  seed: [0, 1, 2]
published:
  - {model: persistence, source: &source "Zeng et al. (LTSF-Linear), for ETTh1.", sites: 7, errors: {mean: {mse: 1.295, mae: 0.713}}}
  - {model: their best linear model, source: *source, sites: 7, errors: {mean: {mse: 0.374, mae: 0.394}}}
