"""Seeded scenes, which the studies and the tests share."""
