# imager, with its camera on the Earth, and camera and tracker off the Sun. Sources and assumptions: docs/spacecraft.md.
inertia: [82.115, 98.395, 121.022]
control_period: 1
episode_duration: 700
wheels:
  - {axis: [1, 0, 0], max_torque: 0.2, max_momentum: 50, max_speed_rpm: 6000, friction: 0.0005}
  - {axis: [0, 1, 0], max_torque: 0.2, max_momentum: 50, max_speed_rpm: 6000, friction: 0.0005}
  - {axis: [0, 0, 1], max_torque: 0.2, max_momentum: 50, max_speed_rpm: 6000, friction: 0.0005}
start: {wheel_momentum: 0.25}
uncertainty: {inertia: 0.1}
limits: {rate_deg_s: 3}
orbit: {altitude_km: 500}
target: {axis: [0, 0, 1], toward: nadir, second_axis: [1, 0, 0], second_toward: velocity}
keep_out:
  - {axis: [0, 0, 1], from: sun, angle_deg: 45}
  - {axis: [0, 1, -1], from: sun, angle_deg: 35}
