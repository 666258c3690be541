"""The one ETAS model: its triggering sum, background, fit and simulation."""
