# Sommer et al.: five smoothers, one five-minute step ahead, under the paper's combiners and two more.
#   decomp-ensemble study online_combination --data counts.csv --site north --out runs/online
title: Online combination
note: In a month of data, the smoothers are fitted to ten days, the combiners to the next two weeks, and a week is tested.
method: single
training: apart
adapt: false
read: {step: 5min}
lookback: 120min
horizon: 5min
split: {validation: 0.45, test: 0.225}
learners: [moving_average, double_moving_average, exponential_smoothing, double_exponential_smoothing, kalman]
windows: 30  # within the test period. The paper's two weeks and one need a test period of four weeks or more
grid:
  combiner: [mean, median, optimal, outperformance, load_curve, network, xcsf, nnls, ml_poly]
