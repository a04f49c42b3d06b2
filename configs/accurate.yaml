# The default with four times the correction's networks, so that less is left to the seed.
# With over 16 sites to forecast, bases have no correction unless shared.corrected_sites is raised too.
correction: {networks: 32}
