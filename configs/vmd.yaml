# Variational mode decomposition: narrow bands, with no sifting.
method: vmd
decomposition:
  n_imfs: 5
  alpha: 2000  # higher makes the bands narrower
