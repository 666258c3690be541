"""What the daemon serves: metrics, health, the status page and its API. `report` is the page in one file."""
