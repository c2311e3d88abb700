"""The policy interface, classical controllers and the state estimator."""
