# A 600 kg satellite with two solar arrays and a tight requirement. The figures are illustrative.
inertia:
  - [420, 6, -11]
  - [6, 260, 4]
  - [-11, 4, 510]
max_torque: [0.8, 0.6, 0.8]
modes:
  - {frequency: 0.9, damping: 0.005, coupling: [7.0, 0.5, 1.0]}  # rad/s, ratio, √kg·m
  - {frequency: 1.4, damping: 0.005, coupling: [0.8, 1.0, 6.5]}
requirement: {angle_deg: 0.25, rate_deg_s: 0.05}
sensors: {attitude_noise_deg: 0.002, gyro_noise_deg_s: 0.005}
