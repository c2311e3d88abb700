# @package _global_
# Reach the capture point of a rotating target.
defaults: [/open_reward, _self_]

env:
  name: rendezvous
  task: rendezvous
  gym_id: adr/Rendezvous-v0
  default_observation: raw
  magnitudes: {}  # This task has no perturbations.
  robustness: []  # So its suite=robustness is empty.
  step_s: 1.0  # The control period.
  actuation_s: 0.5  # The part of it in which the commands act.
  episode_s: 60  # The length of an episode.
  altitude_km: 800  # The altitude of the target's orbit.
  distance_m: 10  # The chaser's nominal distance at the start.
  keep_out_m: 5  # The radius of the keep-out zone.
  shrink_m_s: 0.5  # The bound on the distance shrinks at this speed.
  floor_m: 3  # That bound stops here, at 3 m or more.
  start_spread: 1.0  # [share] The width of the initial ranges. 0 gives the nominal start.
  spin_deg_s: null  # A fixed spin of the target about z. With null, it is random.
  target_inertia: null  # [kg·m²] The target's three principal moments. With null, they are the chaser's.
  terminate: true  # Whether an episode can end before its time.

reward:
  name: ${recipe:published}
  pointing: ${recipe:1.0}  # The weight of pointing at the target, k_θ in the source.
  fuel: ${recipe:0.25}  # The penalty on thrust, k_f in the source.
  collision: ${recipe:0.5}  # The penalty for a collision, k_c in the source.
  success: ${recipe:8.0}  # The bonus for meeting the capture limits, k* in the source.
  graded: ${recipe:0.0}  # The graded bonus of the author's code, which uses 8.
  approach: ${recipe:0.0}  # The pay for nearing the capture limits, until a collision. It is not in the source.
  alignment: ${recipe:0.0}  # The pay for nearing the corridor's axis, until a collision. It is not in the source.

tuning: {cases: [rendezvous]}  # those of a recipe's cases that apply
