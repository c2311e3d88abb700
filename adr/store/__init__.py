"""What a run leaves on disk, and the upgrade of what earlier releases left."""
