# @package tuning.residual
steps: ${affordable_decisions:3000000,12}
evaluation: {every: 500000}
agent: {anneal_steps: "${..steps}", gamma: 0.99, gae_lambda: 0.85, reward_scale: 5.0, initial_std: 0.25}
