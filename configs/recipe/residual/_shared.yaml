# @package recipes.residual
builds_on: steering
options: {observation: residual, reward: quiet, estimator: suited}
reward: {chatter: 0.05}
cases:
  spacecraft:
    estimator: {mode_noise: 0.01}  # of kalman. With more, a law that damps the modes loses its margins
