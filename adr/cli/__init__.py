"""What the four entry points share. Only this package and they know Hydra."""
