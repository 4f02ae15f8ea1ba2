"""Questions that take more than one solve: comparisons, sweeps, tree values and uniqueness."""
