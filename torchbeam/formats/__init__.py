"""One file format a file: bytes in, samples and facts out."""
