# No perturbation.
{}
