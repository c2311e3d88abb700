# The PAN 3U CubeSat. Sources and assumptions: docs/spacecraft.md.
inertia: [0.03798, 0.03957, 0.00688]
control_period: 0.12
episode_duration: 90
wheels:
  - {axis: [1, 0, 0], max_torque: 0.00411, max_momentum: 0.00914, max_speed_rpm: 6465}
  - {axis: [0, 1, 0], max_torque: 0.00411, max_momentum: 0.00914, max_speed_rpm: 6465}
  - {axis: [0, 0, 1], max_torque: 0.00411, max_momentum: 0.00914, max_speed_rpm: 6465}
sensors: {attitude_noise_deg: 0.01, gyro_noise_deg_s: 0.016}
start: {rate_deg_s: 2, wheel_momentum: 0.4}
uncertainty: {inertia: 0.15}
