# The paper's comparison in a few minutes a site on two cores: one lookback, one seed, and what the note lists.
# Unlike paper.yaml, it keeps our defaults for the noise, the loss and the combiners. docs/findings.md lists them.
title: Decomposition ensembles, reduced
note: >
  Reduced from the paper: one small LSTM size and no tuning, windows fed in 12 patches, 8,000 training origins, at most
  15 epochs, and 5 bags in place of 25. The residue has a member, since without it no component carries the level.
training: apart
adapt: false
decomposition: {n_imfs: 5, residue: true, spline: akima, trials: 25, noise: 0.2, max_sifts: 1000}  # PyEMD's cap
bagging: {members: 5, share: 0.9}
lstm: {units: 16, dropout: [0, 0], epochs: 15, patience: 3, learning_rate: 0.01, max_origins: 8000}
mlp: {epochs: 30, patience: 4, learning_rate: 0.003}
per_method:
  single: {resolutions: [horizon]}
  eemd: {decomposition.noise_scale: range}
grid:
  lookback: [120min]
  horizon: [10min, 20min, 30min]
  method: [single, bagging, multires, emd, eemd, ceemdan]
  combiner: [sum, linear, mlp]
  protocol: [causal, lookahead]
  seed: [0]
