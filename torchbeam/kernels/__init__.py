"""Twins of the recursions that `beamformers` defines: for the CPU in Numba, for GPUs in Triton."""
