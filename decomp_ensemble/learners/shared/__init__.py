"""The members that all sites share: their inputs, links, examples and training."""
