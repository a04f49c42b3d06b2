# CEEMDAN (Torres et al., 2011): noise is added afresh for each IMF.
method: ceemdan
decomposition:
  n_imfs: 5
  trials: 25
  noise: 0.2
