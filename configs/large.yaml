# For a GPU: three wider networks from different seeds, averaged, each with twice the steps in batches twice as large.
shared: {networks: 3, batches: 240}
lstm: {units: 40, dense: [160, 160], batch_size: 1024, dropout: [0.1, 0.3]}
