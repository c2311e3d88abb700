gamma: ${recipe:0.99}  # The discount for one step. It is adjusted to keep its horizon on a faster control loop.
learning_rate: ${recipe:3e-4}  # Adam's learning rate at the start.
final_learning_rate: ${recipe:null}  # The rate falls linearly to this. With null, it is constant.
anneal_steps: ${recipe:1}  # [steps] When the final rate is reached. A recipe that lowers the rate sets its own length here.
reward_scale: ${recipe:1.0}  # It multiplies the reward that the agent learns from.
anchor_weight: ${recipe:0.0}  # The penalty for departing from what teacher= taught. It is not in the papers.
actor: null  # Your own torch module, as {_target_: mylab.Net}. It is built from (inputs, outputs) and its other keys.
critic: null  # Your own critic, in the same form.
