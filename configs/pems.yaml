# PEMS03, 04, 07 and 08 as they are shared, in .npz files: 12 steps to 12, split 60/20/20, with zero actuals left out.
# Such a file has no dates, so give its first day: --set read.start=2018-01-01. PEMS08's is 2016-07-01.
title: PEMS, 12 steps to 12
note: Our model also sees earlier days, through its profiles, as STD-MAE does. It does not adapt, unless you set adapt=true.
together: true
read: {step: 5min}
lookback: 12 steps
horizon: 12 steps
split: {validation: 0.2, test: 0.2}
shared: {loss: mae}
scoring: {mask_zeros: true, fallback: true}
grid:
  seed: [0, 1, 2]
published:
  - {model: MSSTFormer on PEMS03, source: &source "Table 3 of Multi-scale spatial-temporal transformer for traffic flow prediction, Scientific Reports, doi 10.1038/s41598-025-33625-z. Check its split and masking against yours.", sites: 358, errors: {mean: {mae: 14.35, rmse: 25.01, mape: 14.05}}}
  - {model: MSSTFormer on PEMS04, source: *source, sites: 307, errors: {mean: {mae: 17.93, rmse: 29.40, mape: 11.52}}}
  - {model: MSSTFormer on PEMS07, source: *source, sites: 883, errors: {mean: {mae: 18.79, rmse: 32.48, mape: 7.89}}}
  - {model: STID, source: &logs "Training logs of XDZhelheim/Torch-MTS, and of STD-MAE's authors.", sites: 170, errors: {mean: {mae: 14.20, rmse: 23.30}}}
  - {model: STAEformer, source: *logs, sites: 170, errors: {mean: {mae: 13.55, rmse: 23.42}}}
  - {model: STD-MAE, source: *logs, sites: 170, errors: {mean: {mae: 13.45, rmse: 22.48}}}
  - {model: MSSTFormer on PEMS08, source: *source, sites: 170, errors: {mean: {mae: 13.20, rmse: 23.31, mape: 8.76}}}
