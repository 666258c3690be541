"""A simulated earthquake service, and the daemon run against it."""
