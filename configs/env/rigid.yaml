# @package _global_
# Envisat after capture, as one rigid body.
defaults:
  - _attitude
  - /reward: ${recipe}
  - _self_

env:
  name: rigid
  task: capture
  gym_id: adr/Rigid-v0
  default_observation: quaternion
  spacecraft:
    inertia: [[17023.3, 397.1, -2171.4], [397.1, 124825.7, 344.2], [-2171.4, 344.2, 129112.2]]
    max_torque: 200
    control_period: 1
    episode_duration: 500
    requirement: {angle_deg: 1, rate_deg_s: 0.1}
  substeps: null  # RK4 steps a control period. null: as many as the model needs, and two at least
  magnitudes:
    modal: 0.1
  pd: {k_q: -1200, k_rate: -14400, k_d: -600, k_i: 0}
  pd_tuned:  # for each estimator; from `python -m benchmarks.tune_pd`
    none: {braking: [0.5, 0.7], slope: [0.4, 0.4], top_rate: [2, 3], rate_gain: [0.8, 0.8], decoupling: [0.5, 0.5], mode_stiffness: [0, 0], mode_damping: [0, 0]}
    kalman: {braking: [0.5, 0.7], slope: [0.4, 0.4], top_rate: [2, 3], rate_gain: [0.8, 0.8], decoupling: [0.5, 0.5], mode_stiffness: [0, 0], mode_damping: [0, 0]}

tuning:
  fast:
    all:
      observation: {name: scaled, actions: 1}
      estimator: {name: kalman}
      collection: {episode_steps: 120}
