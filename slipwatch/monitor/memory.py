"""Giving memory back, so that a daemon does not stay as large as its busiest hour made it."""

import ctypes

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)


def release_freed() -> None:
    """glibc keeps what each thread has freed, unless it is asked. Other C libraries have no such call."""
    if _trim:
        _trim(ctypes.c_size_t(0))
