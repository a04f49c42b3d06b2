# The default with four times the correction's networks, so that less is left to the seed.
correction: {networks: 32}
