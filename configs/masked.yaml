# Masked sifting: a tone at four phases takes the place of noise.
method: masked
decomposition:
  phases: 4
