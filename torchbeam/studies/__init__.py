"""The files of a simulation and of a sweep: writing them, and reading them back."""
