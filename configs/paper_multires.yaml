# The multi-resolution ensemble of Zhu et al.: an LSTM of their Table 1 for each resolution, and no base.
# The sizes are one point of the paper's search. To search too: --set tuning.lstm=20
method: multires
training: apart
adapt: false
combiner: mean
combining: {fitted_on: training}
lstm: {units: 32, dense: [32, 16], dropout: [0, 0], patch: null, loss: total}
mlp: {corrects: false}
