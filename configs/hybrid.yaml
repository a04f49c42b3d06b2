# A hybrid model's paper: CEEMDAN, groups by entropy, VMD of the fast one, a TCN and a ridge, against six baselines.
title: A CEEMDAN-VMD-TCN hybrid
note: Each member is trained on its own component, with no linear base.
training: apart
lstm: {units: 16, dropout: [0, 0], epochs: 15, patience: 3, learning_rate: 0.01, max_origins: 8000}
regressors: {max_origins: 8000}
combiner: sum
grid:
  seed: [0, 1, 2]
reference: Hybrid
ablation: true
variants:
  Hybrid:
    method: ceemdan
    decomposition: {groups: [fast, slow], group_by: sample_entropy, again: vmd, again_imfs: 2}
    learners: {fast: tcn, slow: ridge}
    combiner: mlp
  Ridge: {method: single, learners: ridge}
  LSTM: {method: single}
  GRU: {method: single, learners: gru}
  TCN: {method: single, learners: tcn}
  EMD-LSTM: {method: emd}
  CEEMDAN-LSTM: {method: ceemdan}
