"""Faults of a recording's channels, one kind in each file.

A file has up to three steps, which `preparation.py` calls in turn: `detect` finds the fault and
changes nothing, `repair` gives what undoes it, and `tell` words it for the user. A narrowband fault
is found in the covariance. A wideband one is a `hypothesis`, kept if plane waves then fit better.
"""
