"""From windows to episodes, from episodes to messages, and their delivery."""
