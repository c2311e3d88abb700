"""Studies, sweeps and other multiruns: their launcher, their folders and their trials."""
