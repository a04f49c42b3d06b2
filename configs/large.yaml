# The most accurate that we have, for a GPU: four wider networks from different seeds, averaged, which also read the
# same hours of the day before and of the week before.
shared: {networks: 4, blocks: 3, inputs: [default, earlier_days]}
lstm: {units: 32, dense: [192, 192], batch_size: 2048}
