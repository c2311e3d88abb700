# @package tuning.steering_dense
builds_on: direct
options: {observation: steering, reward: mission}
agent: {correction_weight: 0.05}
evaluation: {under_errors: true}
cases:
  rigid:  # our own envs
    options: {estimator: calibrating}
    collection:
      reserve: {wrong_model: 0.7}
  spacecraft:
    options: {estimator: "${estimator_for:calibrating}"}
    collection:
      reserve: {wrong_model: 0.0}
    agent: {correction_weight: 0.15}
