# @package recipes.fast
# What fast adds to the recipe that it picks. It prints these too.
cases:
  failure:  # an actuator fails
    options: {estimator: identifying}
