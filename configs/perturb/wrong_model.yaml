# A wrong inertia, torque and frequencies, noisy sensors and an unknown delay, all at once.
# The value is a factor on the usual magnitude of each. null: 1.
wrong_model: null
