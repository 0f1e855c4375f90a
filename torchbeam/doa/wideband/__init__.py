"""Our wideband locator, which is not told the number of sources.

Most time-frequency points hold one source (Yılmaz and Rickard, IEEE Trans. Signal Process. 52(7),
2004). So `points` picks some, each `votes` for the plane wave that fits it best, and `clusters` of
votes are the sources. `plane_wave_fit` says how far the result can be trusted.
"""
