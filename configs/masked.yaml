# Masked sifting: a tone at four phases takes the place of noise.
method: masked
decomposition:
  n_imfs: 5
  phases: 4
