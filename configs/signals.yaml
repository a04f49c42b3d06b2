# The junction that `transport signals` assumes. Copy this, describe your own, and pass it with --config.
lanes:  # left, through and right, by direction of travel
  NB: [2, 2, 1]
  SB: [2, 2, 1]
  EB: [1, 2, 1]
  WB: [1, 2, 1]
# Ring 1 runs phases 1 to 4 beside ring 2's 5 to 8. Both cross a barrier after their second.
# Left out, the order is that of the plan file's header, such as 1WBLT,2EB, or else this one:
# phases:
#   [[NBL], [SBT, SBR], [EBL], [WBT, WBR],
#    [SBL], [NBT, NBR], [WBL], [EBT, EBR]]
min_green: 7  # seconds: one value, or a list of eight
yellow: 4
all_red: 1
cycle: [60, 180]
speed: 65     # km/h
length: 400   # metres of each approach
# hours: {"06:30": peak, "09:30": midday}  # when each plan of --plans starts; by default, the best on earlier days
# saturation_flow: 1600  # for the delay model: vehicles an hour of green and lane
# control:
#   interval: 5min         # how often a plan is chosen
#   window: 15min          # how far back recent flows reach
#   forecast_weight: 0.5   # the forecast's share in the flows that are planned for
#   queue_weight: 1        # the share of a standing queue that a plan is to clear
#   wait_for_plans: false  # whether every controller waits for a new plan, as reactive_paper does
#   near: 60               # a stored plan suits if no movement differs by more vehicles an hour and lane
#   learning_rate: 0.2     # the least weight of a new measurement of a plan's delay
# forecaster: {}  # any settings for the forecasters; and `read` for the reader
