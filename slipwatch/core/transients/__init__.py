"""Jumps in the background rate: the published scan, the running test and their rates by chance."""
