# One LSTM on the raw window. With `resolutions: [10min]` it sees the window at that step.
method: single
combiner: mean
