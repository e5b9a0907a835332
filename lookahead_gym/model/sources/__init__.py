"""Reading the arguments of `TabularMDP` from matrices, CSV tables and toy-text environments."""
