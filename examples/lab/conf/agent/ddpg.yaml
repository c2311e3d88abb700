defaults: [off_policy, _self_]
_target_: ddpg.DDPG
tau: ${recipe:0.005}  # the recipe's value for TD3, where it has one
