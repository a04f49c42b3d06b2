# Octave bands of the undecimated wavelet transform.
method: wavelet
decomposition:
  wavelet: db4     # or any other discrete wavelet of PyWavelets
  one_sided: true  # the window's last sample then has no end effect
