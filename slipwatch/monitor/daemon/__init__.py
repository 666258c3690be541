"""The daemon: the service's jobs on a schedule, behind an HTTP server, and answerable to systemd."""
