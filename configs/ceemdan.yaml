# CEEMDAN (Torres et al., 2011): noise is added afresh for each IMF.
method: ceemdan
decomposition:
  noise: 0.2
