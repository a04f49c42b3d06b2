# The experiments of Zhu et al. at full size: 405 runs for each site and seed, with their searches. It needs a GPU.
# docs/findings.md has its tables, and lists what still differs from the paper.
# paper_quick is a reduced study for a laptop, and paper_eemd and its kin are single models for `train`.
title: Decomposition ensembles, at the paper's settings
note: >
  The residue has a member, since no other component carries the traffic's level. The paper names only the top five
  IMFs: that literal reading is the variant "no residue", whose errors are large.
training: apart
adapt: false
decomposition:
  n_imfs: 5
  residue: true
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
variants:
  "":
  no residue: {decomposition.residue: false}
grid:
  lookback: [120min, 240min, 360min]
  horizon: [10min, 20min, 30min]
  method: [single, bagging, multires, emd, eemd, iceemdan]  # PyEMD's CEEMDAN is the improved one
  combiner: [sum, linear, mlp]  # the sum becomes the mean where members each forecast the whole
  protocol: [causal, lookahead]
  seed: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
