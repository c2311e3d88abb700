"""A user's spacecraft file, as people really save it: its structure first, and then each key and each value."""
