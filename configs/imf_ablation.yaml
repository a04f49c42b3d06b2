# What each part of an EEMD ensemble is worth. Every variant is set against the full model, and against as many LSTMs on
# the raw window. The full model also has its look-ahead twin.
title: IMF ablation
note: Members are trained apart, with the reduced LSTM settings of paper_quick.
method: eemd
training: apart
adapt: false
combiner: linear
lstm: {units: 16, dropout: [0, 0], epochs: 15, patience: 3, learning_rate: 0.01, max_origins: 8000}
control: true
reference: top 5
grid:
  seed: [0, 1, 2]
variants:
  top 5:
  twin of top 5: {protocol: lookahead}
  top 4: {decomposition.n_imfs: 4}
  top 3: {decomposition.n_imfs: 3}
  top 2: {decomposition.n_imfs: 2}
  top 1: {decomposition.n_imfs: 1}
  no IMF 1: {decomposition.without: [1]}
  no IMF 2: {decomposition.without: [2]}
  no IMF 3: {decomposition.without: [3]}
  no IMF 4: {decomposition.without: [4]}
  no IMF 5: {decomposition.without: [5]}
  no residue: {decomposition.residue: false}
  5 trials: {decomposition.trials: 5}
  100 trials: {decomposition.trials: 100}
  noise 0.05: {decomposition.noise: 0.05}
  noise 0.8: {decomposition.noise: 0.8}
  cubic spline: {decomposition.spline: cubic}
  PCHIP spline: {decomposition.spline: pchip}
  linear spline: {decomposition.spline: linear}
  held ends: {decomposition.ends: hold}
  extrapolated ends: {decomposition.ends: extrapolate}
  3 groups by entropy: {decomposition.groups: 3}
  3 groups by period: {decomposition: {groups: 3, group_by: period}}
  3 groups and VMD: {decomposition: {groups: 3, again: vmd}}
  wavelet: {method: wavelet}
  one-sided wavelet: {method: wavelet, decomposition.one_sided: true}
  SSA: {method: ssa}
