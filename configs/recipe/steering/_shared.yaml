# @package recipes.steering
options: {observation: steering, reward: arrival, estimator: calibrating}
calibrates: true  # the estimator that is `suited` to a spacecraft may be calibrating
collection:
  decisions: 20  # so a step lasts for several control periods
  until_arrival: true
  episode_steps: 250
  stagger: true
  ahead: true
  reserve: {wrong_model: 0.7}  # what is learned there also serves at full size, where learning is slower
evaluation: {episodes: 256, select: ranking, under_errors: true}
cases:
  spacecraft:  # from a file
    options: {estimator: suited, observation: suited}
    estimator: {mode_noise: 0.1}  # a user's frequencies are never exact
    evaluation: {episodes: 128, checked_episodes: 100}
    env: {horizon: manoeuvre}
    collection:
      reserve: {inertia: 0.05, frequency: 0.1, actuator: 0.1, delay: 0.2, wrong_model: 0.0}
