gamma: ${recipe:0.99}
learning_rate: ${recipe:3e-4}
final_learning_rate: ${recipe:null}  # reached after anneal_steps. null: constant
anneal_steps: ${recipe:1}  # a recipe that lowers the learning rate does so over its own steps
reward_scale: ${recipe:1.0}
anchor_weight: ${recipe:0.0}  # ours: the price of departing from what teacher= taught
actor: null   # your own torch module: {_target_: mylab.Net}, built from (inputs, outputs) and its other keys
critic: null
