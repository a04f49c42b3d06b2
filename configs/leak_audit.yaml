# What each way of decomposing is worth, on your data and on white noise, which nothing honest can forecast.
title: Leak audit
note: Members are trained apart, with the reduced LSTM settings of paper_quick.
training: apart
adapt: false
combiner: linear
lstm: {units: 16, dropout: [0, 0], epochs: 15, patience: 3, learning_rate: 0.01, max_origins: 8000}
white_noise: true
grid:
  method: [single, emd, eemd, ceemdan]
  protocol: [whole_series, lookahead, lookahead_training, causal]
