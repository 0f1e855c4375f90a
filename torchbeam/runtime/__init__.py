"""Threads, processes and devices, and keeping our calls apart from the settings of their caller."""
