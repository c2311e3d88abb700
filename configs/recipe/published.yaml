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
