defaults:
  - _common
  - /recipe/steering/ppo
  - /recipe/residual/ppo
  - /recipe/direct/ppo
  - /recipe/published/ppo
  - /recipe/taught/ppo
  - /recipe/fast/ppo
  - _self_
name: ppo
family: ppo
actor_widths: ${recipe:[400,300]}
critic_widths: ${recipe:[400,300]}
activation: ${recipe:relu}
batch_size: ${recipe:64}  # the rollout length is collection.rollout
epochs: ${recipe:10}
gae_lambda: ${recipe:0.95}
clip: ${recipe:0.2}
value_weight: ${recipe:0.5}
entropy_weight: ${recipe:0.0}
max_grad_norm: ${recipe:0.5}
target_kl: ${recipe:null}
initial_std: ${recipe:1.0}  # the exploration noise, which is then learned
final_std: ${recipe:null}   # ours: the noise is not learned, and falls to this over anneal_steps
critic_steps: ${recipe:0}   # ours: the first steps train only the critic
normalise_observations: ${recipe:false}
lstm: null
