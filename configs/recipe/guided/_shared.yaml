# @package tuning.guided
builds_on: direct
options: {observation: guided, reward: mission}
agent: {correction_weight: 0.05}
cases:
  spacecraft:
    agent: {correction_weight: 0.15}
