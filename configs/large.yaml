# For a GPU: the mean of four wider networks, which also read the same hours of the day and the week before.
shared: {networks: 4, blocks: 3, inputs: [default, earlier_days]}
lstm: {units: 32, dense: [192, 192], batch_size: 2048}
