# An LSTM for each resolution of the window: those of 1, 2, 5 and 10 steps that divide the lookback.
# To choose others: `resolutions: [1min, 3min, 15min]`.
method: multires
combiner: mean
