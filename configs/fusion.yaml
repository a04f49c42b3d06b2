# Guo et al.: a network, an SVR and a forest on the last samples, fused in three ways.
#   decomp-ensemble study fusion --data Dodgers.data --events Dodgers.events --out runs/fusion
#   decomp-ensemble study fusion --data TravelTime_387.csv --set quantity=travel_time --out runs/travel_time
title: Predictor fusion
note: Weights and neighbours come from forecasts for the validation period, not from the members' training fits.
method: single
training: apart
adapt: false
lookback: 12 steps
horizon: 1 step
learners: [fusion_network, fusion_svr, fusion_forest]
regressors: {max_origins: 12000}  # an SVR's cost grows with their square
events_after: 60min               # a match's crowd leaves in the hour after it ends
grid:
  combiner: [mean, inverse_mape, knn]
