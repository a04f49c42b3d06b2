"""Studies: grids of runs that are planned, executed, stored and resumed."""
