"""Slow changes of the background rate: declustering, steps, and trends."""
