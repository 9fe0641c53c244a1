"""Array types and checks, the way kernels are compiled, and counter-based random numbers."""
