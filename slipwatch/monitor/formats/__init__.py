"""Bytes to event records, and back. A new format is a module here and a line in `reading.FORMATS`."""
