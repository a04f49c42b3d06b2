"""What is learnt from a model's errors: intervals, quantiles, corrections and online weights."""
