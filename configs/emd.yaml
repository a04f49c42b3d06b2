# Plain EMD: the quickest decomposition, but time scales can mix between its IMFs.
method: emd
decomposition:
  spline: akima
