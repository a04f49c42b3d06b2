# The baseline of Zhu et al.: one LSTM of their Table 1, on the window aggregated to the horizon, and no base.
# The sizes are one point of the paper's search. To search too: --set tuning.lstm=20
method: single
training: apart
adapt: false
combiner: mean
combining: {fitted_on: training}
resolutions: [horizon]
lstm: {units: 32, dense: [32, 16], dropout: [0, 0], patch: null, loss: total}
mlp: {corrects: false}
