# For a GPU: three wider networks from different seeds, averaged, on ten times as many windows.
shared: {networks: 3, batches: 300}
lstm: {units: 48, dense: [192, 192], batch_size: 2048, dropout: [0.1, 0.3]}
