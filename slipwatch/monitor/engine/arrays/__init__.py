"""Arrays: from a source to envelopes, detections, tests and alerts. The daemon and the commands share all of it."""
