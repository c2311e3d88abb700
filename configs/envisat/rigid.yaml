# Envisat as one rigid body, and the gains that were tuned for it. spacecraft=FILE takes the place of all this.
spacecraft:
  inertia: [[17023.3, 397.1, -2171.4], [397.1, 124825.7, 344.2], [-2171.4, 344.2, 129112.2]]
  max_torque: 200
  control_period: 1
  episode_duration: 500
  requirement: {angle_deg: 1, rate_deg_s: 0.1}
pd: {k_q: -1200, k_rate: -14400, k_d: -600, k_i: 0}
pd_tuned:  # for each estimator; from `python -m benchmarks.tune_pd pd_tuned`
  none:
    braking: [1.34, 1]
    slope: [0.312, 0.305]
    top_rate: [4.36, 5.42]
    rate_gain: [1.12, 0.342]
    decoupling: [1.45, 1.65]
    mode_stiffness: [0, 0]
    mode_damping: [0, 0]
  kalman:
    braking: [0.556, 1.04]
    slope: [0.156, 0.229]
    top_rate: [3.44, 2.99]
    rate_gain: [0.927, 0.293]
    decoupling: [1.19, 1.63]
    mode_stiffness: [0, 0]
    mode_damping: [0, 0]
  calibrating:
    braking: [1.36, 0.931]
    slope: [0.212, 0.532]
    top_rate: [3, 1.69]
    rate_gain: [0.577, 0.472]
    decoupling: [0.568, 1.81]
    mode_stiffness: [0, 0]
    mode_damping: [0, 0]
    disturbance: [-0.155, 0.385]
    alignment: [0.125, 1]
guide:  # the same law with ordinary margins, which an agent steers; from `python -m benchmarks.tune_pd guide`
  kalman:
    braking: [0.904, 1]
    slope: [0.287, 0.456]
    top_rate: [3.15, 1.7]
    rate_gain: [0.527, 0.466]
    decoupling: [0.902, 1.55]
    mode_stiffness: [0, 0]
    mode_damping: [0, 0]
    alignment: [0, 1]
  calibrating:
    braking: [0.914, 0.879]
    slope: [0.199, 0.486]
    top_rate: [2.21, 1.53]
    rate_gain: [0.523, 0.378]
    decoupling: [0.553, 1.85]
    mode_stiffness: [0, 0]
    mode_damping: [0, 0]
    disturbance: [-0.574, 0.239]
    alignment: [0.492, 1]
lqr:  # its weights; from `python -m benchmarks.tune_pd lqr`
  none: &weights
    bandwidth: [0.582, 0.319]
    rate: [0.206, 1.75]
    swing: [0.01, 0.01]
    cutoff: [1, 1]
    braking: [0.426, 0.806]
    top_rate: [2.89, 1.92]
    decoupling: [0.757, 0.911]
    disturbance: [0.2, 0.2]
    turning: [0.672, 0.402]
  kalman: *weights
  calibrating:
    bandwidth: [0.541, 0.317]
    rate: [0.369, 1.71]
    swing: [0.01, 0.01]
    cutoff: [1, 1]
    braking: [0.435, 0.828]
    top_rate: [3.68, 2.35]
    decoupling: [0.625, 1.12]
    disturbance: [0.439, 0.305]
    turning: [0.696, 0.547]
