# @package tuning.steering
options: {observation: steering, reward: arrival, estimator: kalman}
collection:
  decisions: 20  # so a step lasts for several control periods
  until_arrival: true
  episode_steps: 250
  stagger: true
  ahead: true
evaluation: {episodes: 128, select: ranking}
cases:
  spacecraft:  # from a file
    options: {estimator: "${estimator_for:}", observation: "${steering_for:}"}
    estimator: {mode_noise: 0.1}  # a user's frequencies are never exact
    env: {horizon: manoeuvre}
    collection:
      reserve: {inertia: 0.05, frequency: 0.1, actuator: 0.1, delay: 0.2}
