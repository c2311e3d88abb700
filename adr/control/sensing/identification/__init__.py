"""The part of `estimator=identifying` that finds the inertia, the mass centre and each actuator's strength."""
