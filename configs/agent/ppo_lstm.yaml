defaults:
  - ppo
  - /recipe/steering/ppo_lstm
  - /recipe/direct/ppo_lstm
  - /recipe/published/ppo_lstm
  - _self_
name: ppo_lstm
lstm:
  size: ${recipe:256}
  sequence_length: ${recipe:32}  # gradients reach this far back; it must divide collection.rollout
  skip: ${recipe:false}          # the heads see the observation beside the LSTM's output
  critic: ${recipe:true}         # the critic has an LSTM of its own
