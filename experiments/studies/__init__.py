"""The results and figures in the docs."""
