"""Direction of arrival (DOA), from arrays to arrays. Nothing here knows a key, a file or a warning.

A direction is u, its cosines along the array's principal axes; see `principal_axes`.
"""
