"""Watch earthquake catalogs for faults that slip without shaking."""

__version__ = "0.1.0"
