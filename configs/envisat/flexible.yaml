# Envisat with four flexible modes, and the gains that were tuned for it.
defaults: [rigid, _self_]
spacecraft:
  modes:
    - {frequency: 0.07681, damping: 0.005607, coupling: [96.84555, 19.1721, 32.34435]}
    - {frequency: 0.11038, damping: 0.00862, coupling: [-18.84285, 13.7634, -25.0896]}
    - {frequency: 0.18733, damping: 0.01283, coupling: [16.75305, 37.33515, -12.5511]}
    - {frequency: 0.25496, damping: 0.02516, coupling: [18.54555, -39.8715, -16.87545]}
pd: {k_q: -625, k_rate: -11440, k_d: -440, k_i: 0}
pd_tuned:
  none:
    braking: [0.656, 0.764]
    slope: [0.994, 0.302]
    top_rate: [0.962, 2.25]
    rate_gain: [1.24, 0.343]
    decoupling: [0.171, 0.845]
    mode_stiffness: [0, 0]
    mode_damping: [0, 0]
  kalman:
    braking: [0.511, 0.997]
    slope: [0.26, 0.197]
    top_rate: [1.46, 3.83]
    rate_gain: [0.955, 0.268]
    decoupling: [0.343, 1.15]
    mode_stiffness: [-1.06, -0.567]
    mode_damping: [-0.143, 0.606]
  calibrating:
    braking: [0.962, 0.854]
    slope: [0.267, 0.497]
    top_rate: [3.66, 1.42]
    rate_gain: [0.834, 0.496]
    decoupling: [1.14, 2.07]
    mode_stiffness: [-1.06, -0.707]
    mode_damping: [0, 0]
    disturbance: [0.229, 0.0595]
    alignment: [0.429, 0.927]
guide:
  kalman: &guide
    braking: [0.593, 0.859]
    slope: [0.308, 0.356]
    top_rate: [1.84, 1.47]
    rate_gain: [0.733, 0.344]
    decoupling: [-0.175, 0.309]
    mode_stiffness: [-1.02, -0.476]
    mode_damping: [-0.0541, -0.16]
    alignment: [1, 1]
  adaptive:  # this filter follows the gyro more closely, which costs margin
    <<: *guide
    rate_gain: [0.55, 0.344]
  calibrating:
    braking: [0.742, 0.85]
    slope: [0.176, 0.309]
    top_rate: [3.13, 1.47]
    rate_gain: [0.652, 0.307]
    decoupling: [1.07, 1.27]
    mode_stiffness: [-1, -1]
    mode_damping: [0, 0]
    disturbance: [0.202, 0.255]
    alignment: [0.566, 1]
lqr:
  none:
    bandwidth: [0.348, 0.247]
    rate: [0.18, 0.543]
    swing: [0.01, 0.01]
    cutoff: [1, 1]
    braking: [0.464, 0.527]
    top_rate: [0.657, 1.17]
    decoupling: [0.567, 0.191]
    disturbance: [0.2, 0.2]
    turning: [0.91, 0.813]
  kalman: &weights
    bandwidth: [0.435, 0.146]
    rate: [0.901, 0.892]
    swing: [0.0011, 0.000348]
    cutoff: [0.897, 0.809]
    braking: [0.521, 0.561]
    top_rate: [1.31, 1.39]
    decoupling: [0.789, 0.159]
    disturbance: [0.2, 0.2]
    turning: [0.882, 1.83]
  calibrating: *weights  # a search behind this filter finds slower ones
