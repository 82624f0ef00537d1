"""Just-in-time compilation: numba decorators, the cache of kernels, and an LLVM emitter for expressions."""
