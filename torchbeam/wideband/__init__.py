"""Wideband processing, from arrays to arrays. Nothing here knows a key, a file or a warning."""
