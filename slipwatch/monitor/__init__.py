"""The service: everything that touches files, sockets, clocks and the database."""
