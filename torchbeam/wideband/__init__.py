"""The home of `tb.beamform_wideband` and its result, which pickles name."""
