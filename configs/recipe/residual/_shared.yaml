# @package tuning.residual
builds_on: steering
options: {observation: residual, reward: quiet, estimator: kalman}
reward: {chatter: 0.05}
cases:
  spacecraft:
    options: {estimator: "${estimator_for:}"}
