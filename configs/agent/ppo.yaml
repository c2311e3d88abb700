# Proximal policy optimisation.
defaults: [on_policy, _self_]
name: ppo
family: ppo
clip: ${recipe:0.2}  # How far the probability ratio may move from 1 before the objective is flat.
value_weight: ${recipe:0.5}  # The weight of the critic's loss.
entropy_weight: ${recipe:0.0}  # The weight of the entropy bonus.
max_grad_norm: ${recipe:0.5}  # The gradient is scaled down to this norm.
target_kl: ${recipe:null}  # The epochs end once the KL divergence passes 1.5 times this. With null, they never end early.
final_std: ${recipe:null}  # [full scale] The noise falls to this over anneal_steps. With null it is learned, as in the paper.
critic_steps: ${recipe:0}  # [steps] Until then, only the critic learns. It is not in the paper.
normalise_observations: ${recipe:false}  # Standardise the inputs by their running mean and variance.
lstm: null  # The memory of agent=ppo_lstm.
