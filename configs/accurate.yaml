# The default with four times the correction's networks, so that less is left to the seed, and more other sites.
base: {neighbours: 8}
correction: {networks: 32}
