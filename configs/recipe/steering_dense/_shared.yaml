# @package recipes.steering_dense
builds_on: direct
options: {observation: steering, reward: mission}
calibrates: true
agent: {correction_weight: 0.05}
evaluation: {under_errors: true}
cases:
  rigid:  # our own envs
    options: {estimator: calibrating}
    collection:
      reserve: {wrong_model: 0.7}
  spacecraft:
    options: {estimator: suited}
    collection:
      reserve: {wrong_model: 0.0}
    agent: {correction_weight: 0.15}
