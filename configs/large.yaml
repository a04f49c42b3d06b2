# For a GPU: three wider networks from different seeds, averaged, each in batches twice as large.
shared: {networks: 3}
lstm: {units: 40, dense: [160, 160], batch_size: 1024}
