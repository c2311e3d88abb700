# The critics also see the true state and the drawn model, scaled to about one. The actor never does.
name: truth
