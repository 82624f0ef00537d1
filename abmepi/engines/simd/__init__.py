"""The direct method for small systems, with many runs side by side in SIMD lanes."""
