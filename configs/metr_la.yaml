# METR-LA as it is shared, in an .h5 file: 12 steps to 12, split 70/10/20. A speed of zero is a gap, and is not scored.
# It was tested on simulated files only.
title: METR-LA, 12 steps to 12
note: Our model also sees earlier days, through its profiles.
together: true
quantity: speed
read: {missing: [0]}
lookback: 12 steps
horizon: 12 steps
shared: {loss: mae}
scoring: {mask_zeros: true, fallback: true}
grid:
  adapt: [false, true]
  seed: [0, 1, 2]
published:
  - model: DCRNN
    source: &source Table 2 of Wu et al. (Graph WaveNet, 2019), taken second-hand from repositories that quote it.
    sites: 207
    errors: {3: {mae: 2.77, rmse: 5.38, mape: 7.30}, 6: {mae: 3.15, rmse: 6.45, mape: 8.80}, 12: {mae: 3.60, rmse: 7.60, mape: 10.50}}
  - model: Graph WaveNet
    source: *source
    sites: 207
    errors: {3: {mae: 2.69, rmse: 5.15, mape: 6.90}, 6: {mae: 3.07, rmse: 6.22, mape: 8.37}, 12: {mae: 3.53, rmse: 7.37, mape: 10.01}}
