# Plain EMD: the quickest decomposition, but time scales can mix between its IMFs.
method: emd
decomposition:
  n_imfs: 5
  spline: akima
