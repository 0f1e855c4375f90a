"""Time and memory. `make bench` runs the main one."""
