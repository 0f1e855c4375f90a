"""What is done with samples: load, prepare, locate and listen."""
