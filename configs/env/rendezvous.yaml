# @package _global_
# Reach the capture point of a rotating target.
defaults: [/open_reward, _self_]

env:
  name: rendezvous
  task: rendezvous
  gym_id: adr/Rendezvous-v0
  default_observation: raw
  magnitudes: {}
  robustness: []
  step_s: 1.0
  actuation_s: 0.5
  episode_s: 60
  altitude_km: 800
  distance_m: 10
  keep_out_m: 5
  shrink_m_s: 0.5       # of the bound on the distance
  floor_m: 3            # where that bound stops; 3 m at least
  start_spread: 1.0     # 0: the nominal start
  spin_deg_s: null      # a fixed spin about z. null: random
  target_inertia: null  # three principal moments. null: the chaser's
  terminate: true

reward:
  name: ${recipe:published}
  pointing: ${recipe:1.0}   # k_θ
  fuel: ${recipe:0.25}      # k_f
  collision: ${recipe:0.5}  # k_c
  success: ${recipe:8.0}    # k*
  graded: ${recipe:0.0}     # the bonus of the author's code, which uses 8
  approach: ${recipe:0.0}   # ours: closeness to the capture limits, until a collision
  alignment: ${recipe:0.0}  # ours: closeness to the corridor's axis, until a collision

tuning: {cases: [rendezvous]}  # those of a recipe's cases that apply
