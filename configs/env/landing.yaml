# @package _global_
# Land on Mars with direct forces and moments.
env:
  name: landing
  task: landing
  gym_id: adr/Landing-v0
  default_observation: raw
  actuation: direct
  start_spread: 1.0  # of the initial ranges, about their midpoints
  burn_fuel: true    # thrusters only
  magnitudes: {mass_light: 500, mass_heavy: 500, gravity_low: 0.4, gravity_high: 0.4}
  robustness: [mass_light, mass_heavy, gravity_low, gravity_high]
  pd: {proportional: [3, 3, 11, 14, 14], derivative: [-1, -1, -1, 14, 14]}  # vx, vy, vz, roll, pitch

reward:
  name: ${recipe:published}
  success: ${recipe:400.0}
  crash: ${recipe:100.0}
  distance: ${recipe:0.0012}
  effort: ${recipe:0.0001}
  velocity: ${recipe:0.07}
  tilt: ${recipe:0.5}
  survival: ${recipe:1.0}
  homing: ${recipe:1.0}  # the share of the lateral reference velocity that is asked for
  miss: ${recipe:0.0}    # ours: at the end, for each metre from the target
  impact: ${recipe:0.0}  # ours: at the end, on the square root of the speed

tuning:
  published:
    all:
      evaluation: {final_episodes: 1000}
    ppo: &ppo
      steps: 45000000
      evaluation: {every: 100000}
      agent:
        actor_widths: [240, 150, 100]
        critic_widths: [240, 50, 10]
        entropy_weight: 0.005
        normalise_observations: true
    ppo_lstm: *ppo
  fast:
    all:
      observation: {name: scaled}
      reward:  # with the source's pay for survival, hovering for ever is worth as much as landing
        {name: touchdown, success: 100.0, crash: 0.0, distance: 0.0, effort: 0.0, velocity: 0.2, miss: 1.0, impact: 30.0,
         survival: 0.5}
      evaluation: {episodes: 500, final_episodes: 1000}
      agent: {gamma: 0.99, reward_scale: 0.02}
    sac:
      steps: 2500000
      agent: {target_entropy: -3.0, anneal_steps: 2500000, buffer_size: 1000000}
    ppo: &fast_ppo
      steps: 4000000
      evaluation: {every: 500000}
      agent: {anneal_steps: 4000000, gae_lambda: 0.95}
    ppo_lstm: *fast_ppo
