# @package _global_
# Every setting as in the task's source. The agent files hold the post-capture thesis's.
recipe: published
tuning:
  published:
    ppo: &ppo
      steps: 3500000
      collection: {rollout: 2048}
      evaluation: {every: 10000}
    ppo_lstm: *ppo
    td7:
      steps: 250000
    swept_rollouts: 512,1024,2048,4096
    swept_gamma: 0.95,0.999
    swept_learning_rate: 5e-5,5e-3
    swept_tau: 0.001,0.1
    swept_target_noise: 0.0,0.4
