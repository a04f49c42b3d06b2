# What each part of the shared ensemble's decomposition is worth, over all sites and three seeds, with intervals.
# Every variant is set against as many LSTMs on the raw window. One training serves all the sites' runs.
title: IMF ablation of the shared ensemble
training: shared
adapt: false
method: eemd
control: true
grid:
  seed: [0, 1, 2]
variants:
  top 3: {decomposition.n_imfs: 3}
  top 2: {decomposition.n_imfs: 2}
  top 1: {decomposition.n_imfs: 1}
  no IMF 1: {decomposition: {n_imfs: 3, without: [1]}}
  no IMF 2: {decomposition: {n_imfs: 3, without: [2]}}
  no residue: {decomposition: {n_imfs: 3, residue: false}}
  3 groups by entropy: {decomposition.groups: 3}
  one-sided wavelet: {method: wavelet, decomposition.one_sided: true}
  SSA: {method: ssa}
