# GIFT-Eval's m_dense/H/short: the last 20 windows of 48 hours, end to end, scored by the median.
title: Madrid, 48 hours ahead
together: true
horizon: 48 steps
split: {test_rows: 960}
scoring: {stride: 48, median: true, fallback: true, steps: []}
grid:
  adapt: [false, true]
  seed: [0, 1, 2]
published:
  - {model: seasonal naive, source: &source "GIFT-Eval's results for m_dense/H/short, in the GitHub repository SalesforceAIResearch/gift-eval.", sites: 30, errors: {mean: {mae: 180.18}}}
  - {model: PatchTST, source: *source, sites: 30, errors: {mean: {mae: 121}}}
  - {model: DeepAR, source: *source, sites: 30, errors: {mean: {mae: 87.8}}}
  - {model: Chronos-2, source: *source, sites: 30, errors: {mean: {mae: 87.8}}}
  - {model: TimesFM-2.5, source: *source, sites: 30, errors: {mean: {mae: 86.4}}}
