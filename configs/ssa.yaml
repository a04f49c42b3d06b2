# Singular spectrum analysis: the window's strongest oscillations.
method: ssa
