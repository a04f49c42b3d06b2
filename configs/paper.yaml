# The experiments of Zhu et al. at full size. This needs a cluster; paper_quick is the same study on a laptop.
title: Decomposition ensembles, at the paper's settings
note: The residue has a member, since without it no component carries the traffic's level.
training: apart
decomposition: {n_imfs: 5, residue: true, spline: akima, trials: 25, noise: 0.2, max_sifts: 1000}  # PyEMD's cap
bagging: {members: 25, share: 0.9}
lstm: {patch: null, epochs: 100, patience: 10, max_origins: 1000000}
tuning: {lstm: 20, mlp: 20}  # trials; the paper does not say how many
per_method:
  single: {resolutions: [horizon]}  # its baseline sees the window aggregated to the horizon
  eemd: {decomposition.noise_scale: range}  # as in PyEMD, which the paper ran
grid:
  lookback: [120min, 240min, 360min]
  horizon: [10min, 20min, 30min]
  method: [single, bagging, multires, emd, eemd, ceemdan]
  combiner: [sum, linear, mlp]  # the sum becomes the mean where members each forecast the whole
  protocol: [causal, lookahead]
  seed: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
