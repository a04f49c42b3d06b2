# The CEEMDAN ensemble of Zhu et al., on the past alone: an LSTM of their Table 1 for each component, and no base.
# The sizes are one point of the paper's search. To search too: --set tuning.lstm=20
method: iceemdan  # PyEMD's CEEMDAN, which the paper ran, is the improved one
training: apart
adapt: false
combiner: linear
combining: {fitted_on: training}
decomposition:
  n_imfs: 5
  residue: true  # the paper leaves it out, but no other component carries the traffic's level
  spline: akima
  max_sifts: 1000
  trials: 25
  noise: 0.2
  fresh_noise: true
lstm: {units: 32, dense: [32, 16], dropout: [0, 0], patch: null, loss: steps}
mlp: {corrects: false}
