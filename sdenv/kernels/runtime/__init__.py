"""What every kernel stands on: SIMD numbers, threads, the compiler's settings and the cache."""
