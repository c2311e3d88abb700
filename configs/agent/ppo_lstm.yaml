# PPO with an LSTM before its actor and its critic.
defaults:
  - ppo
  - /recipe/steering/ppo_lstm
  - /recipe/direct/ppo_lstm
  - /recipe/published/ppo_lstm
  - _self_
name: ppo_lstm
lstm:
  size: ${recipe:256}  # The units of the LSTM.
  sequence_length: ${recipe:32}  # [steps] Gradients reach this far back. It must divide collection.rollout.
  skip: ${recipe:false}  # Whether the heads see the observation beside the LSTM's output.
  critic: ${recipe:true}  # Whether the critic has an LSTM of its own.
