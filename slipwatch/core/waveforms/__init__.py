"""Earthquakes counted from waveforms, after Marsan and Enescu 2012. Raw samples are timed in seconds since 1970."""
