# The preset decomposition_verdict on nine data sets, with half the default's batches. docs/benchmarks.md names the files.
title: Does decomposition help?
training: shared
together: true
shared: {base: false, batches: 60}
control: true
grid:
  method: [emd, eemd, ceemdan, vmd, wavelet]
  seed: [0, 1, 2]
datasets:
  Delaware counts:
    data: ../../data/delaware_flow.parquet
    read.columns: &delaware [ND0009_SB, ND0012_SB, ND0015_SB, ND0016_SB, ND0017_SB, ND0018_SB, ND0020_SB, ND0022_SB]
    horizon: 60min
  Delaware speeds: {data: ../../data/delaware_speed.parquet, read.columns: *delaware, quantity: speed, horizon: 60min}
  Hangzhou:
    data: ../../data/hangzhou.parquet
    read.columns: [s0, s1, s2, s3, s4, s5, s6, s7]
    horizon: 60min
  Münster:
    data: ../../data/muenster.parquet
    read.columns: ["100020113", "100031297", "100031300", "100034978", "100034980", "100034981", "100034982", "100034983"]
    horizon: 60min
  German load: {data: ../../data/german_load.csv, read.columns: [Consumption], quantity: other, horizon: 7D}
  British load: {data: ../../data/british_load.csv, quantity: other, horizon: 4}
  river: {data: ../../data/river.csv, read.columns: [discharge], quantity: other, horizon: 7D}
  PM2.5: {data: ../../data/beijing.csv, read.columns: [pm2.5], quantity: other, horizon: 6h}
  S&P 500: {data: ../../data/sp500.csv, read.columns: [close], quantity: other, horizon: 5}
