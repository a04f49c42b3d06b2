# The cheapest design within 2% of the default's error: the base and a small correction, with no LSTMs to train.
learners: []
correction: {networks: 4, units: 16, epochs: 4}
