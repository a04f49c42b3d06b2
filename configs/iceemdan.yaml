# Improved CEEMDAN (Colominas et al., 2014), which averages local means.
method: iceemdan
decomposition:
  noise: 0.2
