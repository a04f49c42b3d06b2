# The default: an LSTM on each EEMD component of the window, trained jointly on what the base leaves unexplained.
# With `training: apart` each LSTM forecasts its own component instead, as in Zhu et al.
method: eemd
training: joint
combiner: linear
decomposition:
  n_imfs: 5
  residue: true
  spline: akima
  trials: 25
  noise: 0.2  # of the window's standard deviation
