"""Steps, trends and slip: for the commands that look back, and as a job of the daemon."""
