# TD3 with learned embeddings, prioritised replay and checkpoints.
defaults:
  - _off_policy
  - /recipe/steering/td7
  - /recipe/residual/td7
  - /recipe/direct/td7
  - /recipe/published/td7
  - _self_
name: td7
family: td7
actor_widths: ${recipe:[256,256]}  # The units in each hidden layer of the actor.
critic_widths: ${recipe:[256,256]}  # The units in each hidden layer of a critic.
encoder_widths: ${recipe:[256,256]}  # The units in each hidden layer of the encoders.
encoder_rate_factor: ${recipe:1.0}  # The encoders' learning rate, over the critics'.
embedding_size: ${recipe:256}  # The size of the learned embeddings.
normalise_entry: ${recipe:true}  # Apply AvgL1Norm after the first layer of the actor and the critics.
activation: ${recipe:elu}  # The activation of the encoders and the critics.
actor_activation: ${recipe:relu}  # The activation of the actor.
random_steps: ${recipe:25000}  # [steps] The length of the random start, during which nothing is learned.
exploration_noise: ${recipe:0.1}  # [full scale] The deviation of the noise that is added to actions in training.
policy_delay: ${recipe:2}  # [updates] The time between the actor's steps.
target_noise: ${recipe:0.2}  # [full scale] The deviation of the noise that smooths the target's action.
target_noise_clip: ${recipe:0.5}  # [full scale] The largest such noise.
saturation_weight: ${recipe:0.0}  # It keeps the actor out of the flat ends of its tanh. It is not in the paper.
target_interval: ${recipe:250}  # [updates] The time between copies to the target networks and the fixed encoders.
priority_exponent: ${recipe:0.4}  # α of the prioritised replay.
min_priority: ${recipe:1.0}  # The least priority, which is also where the critics' Huber loss turns.
checkpoints: ${recipe:true}  # Report the actor whose worst episode was the best so far, as the paper does.
late_updates: ${recipe:750000}  # [updates] After these, assessments grow longer and the record is eased.
late_episodes: ${recipe:20}  # The episodes of such an assessment, for each env.
reset_weight: ${recipe:0.9}  # The record is eased by one less this, times its magnitude.
cloning_weight: ${recipe:0.1}  # The weight of behaviour cloning, which acts on demonstrations only.
