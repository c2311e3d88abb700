# @package tuning.steering_dense
builds_on: direct
options: {observation: steering, reward: mission}
agent: {correction_weight: 0.05}
cases:
  spacecraft:
    agent: {correction_weight: 0.15}
