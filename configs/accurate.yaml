correction: {networks: 16, units: 64, epochs: 40}
