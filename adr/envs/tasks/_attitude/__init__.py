"""What the attitude tasks share."""
