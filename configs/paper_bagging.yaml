# The bagging ensemble of Zhu et al.: an LSTM of their Table 1 for each of 25 draws, and no base.
# The sizes are one point of the paper's search. To search too: --set tuning.lstm=20
method: bagging
training: apart
adapt: false
combiner: mean
combining: {fitted_on: training}
bagging: {members: 25, share: 0.9}
lstm: {units: 32, dense: [32, 16], dropout: [0, 0], patch: null, loss: total}
mlp: {corrects: false}
