# The default, with Chronos-2 as one more member. It needs the extra `pretrained`, and fetches 480 MB once.
# A forecast takes a third of a second on one core, so backtests want a GPU.
pretrained: {model: amazon/chronos-2}
