# Each site's base and a small correction, with no LSTMs. It suits a few sites: on many, the default is ahead.
learners: []
correction: {networks: 4, units: 16, epochs: 4}
