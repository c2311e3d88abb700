# @package tuning.residual
steps: ${affordable_decisions:900000,40}
evaluation: {every: 150000}
agent: {anneal_steps: "${..steps}", reward_scale: 5.0, action_gain: 3.0, initial_std: 0.2, target_entropy: -1.0}
