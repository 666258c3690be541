"""Bytes to event records, and back."""
