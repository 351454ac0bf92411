"""How work is made fast: threads, compiled kernels and their vector lanes."""
