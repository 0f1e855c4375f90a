"""`locate` and `listen` for samples of any bandwidth, by frames and bins."""
