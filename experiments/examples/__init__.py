"""Short scripts to copy, and those that make the recordings of the manual."""
