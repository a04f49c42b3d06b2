# Variational mode decomposition: narrow bands, with no sifting.
method: vmd
decomposition:
  alpha: 2000  # higher makes the bands narrower
