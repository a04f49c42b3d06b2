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
# hours: {"06:30": peak, "09:30": midday}  # when each plan of --plans starts
