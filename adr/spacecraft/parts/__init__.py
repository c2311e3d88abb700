"""The physical parts. Each is a module here, and a key of `SpacecraftSettings` that names its `Part`."""
