defaults:
  - _off_policy
  - /recipe/steering/td7
  - /recipe/residual/td7
  - /recipe/direct/td7
  - /recipe/published/td7
  - _self_
name: td7
family: td7
actor_widths: ${recipe:[256,256]}
critic_widths: ${recipe:[256,256]}
encoder_widths: ${recipe:[256,256]}
encoder_rate_factor: ${recipe:1.0}  # of the learning rate
embedding_size: ${recipe:256}
normalise_entry: ${recipe:true}  # AvgL1Norm after the first layer of the actor and the critics
activation: ${recipe:elu}  # of the encoders and critics
actor_activation: ${recipe:relu}
random_steps: ${recipe:25000}
exploration_noise: ${recipe:0.1}
policy_delay: ${recipe:2}
target_noise: ${recipe:0.2}
target_noise_clip: ${recipe:0.5}
saturation_weight: ${recipe:0.0}  # ours: keeps the actor out of the flat ends of its tanh
target_interval: ${recipe:250}
priority_exponent: ${recipe:0.4}  # α
min_priority: ${recipe:1.0}
checkpoints: ${recipe:true}
late_updates: ${recipe:750000}  # after this many, assessments grow longer and the record is eased
late_episodes: ${recipe:20}     # for each env
reset_weight: ${recipe:0.9}
cloning_weight: ${recipe:0.1}   # acts on demonstrations only
