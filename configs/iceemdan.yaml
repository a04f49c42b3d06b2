# Improved CEEMDAN (Colominas et al., 2014), which averages local means.
method: iceemdan
decomposition:
  n_imfs: 5
  trials: 25
  noise: 0.2
