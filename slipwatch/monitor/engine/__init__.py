"""The steps that live running and replay share."""
