# The PAN CubeSat's inertia, torque, period and sensors, with an ideal torque in place of its wheels.
inertia: [0.03798, 0.03957, 0.00688]
max_torque: 0.00411
control_period: 0.12
episode_duration: 90
sensors: {attitude_noise_deg: 0.01, gyro_noise_deg_s: 0.016}
