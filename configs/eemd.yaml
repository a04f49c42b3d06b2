# The default: an LSTM on each EEMD component of the window less its profile, in one network for all sites.
# `training: joint` and `training: apart` give each site its own LSTMs instead.
method: eemd
combiner: linear
decomposition:
  residue: true
  spline: akima
  noise: 0.2  # of the window's standard deviation
