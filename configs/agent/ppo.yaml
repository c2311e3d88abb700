defaults: [on_policy, _self_]
name: ppo
family: ppo
clip: ${recipe:0.2}
value_weight: ${recipe:0.5}
entropy_weight: ${recipe:0.0}
max_grad_norm: ${recipe:0.5}
target_kl: ${recipe:null}
final_std: ${recipe:null}   # ours: the noise is not learned, and falls to this over anneal_steps
critic_steps: ${recipe:0}   # ours: the first steps train only the critic
normalise_observations: ${recipe:false}
lstm: null
