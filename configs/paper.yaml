# The experiments of Zhu et al. at full size: 2,430 runs a site, which is over 400 CPU hours, so it needs a cluster.
# Only a thin slice has been run. docs/findings.md gives that command, and lists what still differs from the paper.
# paper_quick is a reduced study for a laptop, and paper_eemd and its kin are single models for `train`.
title: Decomposition ensembles, at the paper's settings
note: >
  As in the paper, the residue has no member, so no component carries the traffic's level and the errors are large.
  To give it one, set decomposition.residue=true.
training: apart
adapt: false
decomposition:
  n_imfs: 5
  residue: false
  spline: akima
  trials: 25
  noise: 0.2
  fresh_noise: true
  max_sifts: 1000  # PyEMD's cap
bagging: {members: 25, share: 0.9}
lstm: {patch: null, loss: steps, epochs: 100, patience: 10, max_origins: 1000000}
mlp: {corrects: false}
combining: {fitted_on: training}
tuning: {lstm: 20, mlp: 20}  # trials; the paper does not say how many
per_method:
  single: {lstm.loss: total, resolutions: [horizon]}  # its baseline sees the window aggregated to the horizon
  bagging: {lstm.loss: total}
  multires: {lstm.loss: total}
  eemd: {decomposition.noise_scale: range}     # as in PyEMD, which the paper ran
  ceemdan: {decomposition.variant: improved}   # likewise
grid:
  lookback: [120min, 240min, 360min]
  horizon: [10min, 20min, 30min]
  method: [single, bagging, multires, emd, eemd, ceemdan]
  combiner: [sum, linear, mlp]  # the sum becomes the mean where members each forecast the whole
  protocol: [causal, lookahead]
  seed: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
