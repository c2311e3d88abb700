# Basilisk's 2,500 kg momentum-dumping example. Sources and assumptions: docs/spacecraft.md.
inertia: [1700, 1700, 1800]
control_period: 1
episode_duration: 1500
wheels:
  - {axis: [1, 0, 1], max_torque: 0.2, max_momentum: 100, max_speed_rpm: 6000}
  - {axis: [0, 1, 1], max_torque: 0.2, max_momentum: 100, max_speed_rpm: 6000}
  - {axis: [-1, 0, 1], max_torque: 0.2, max_momentum: 100, max_speed_rpm: 6000}
  - {axis: [0, -1, 1], max_torque: 0.2, max_momentum: 100, max_speed_rpm: 6000}
thrusters:
  - {position: [-1, -1, 1.28], direction: [1, 0, 0], force: 5, min_on_time: 0.02, isp: 226}
  - {position: [1, -1, -1.28], direction: [-1, 0, 0], force: 5, min_on_time: 0.02, isp: 226}
  - {position: [1, -1, 1.28], direction: [0, 1, 0], force: 5, min_on_time: 0.02, isp: 226}
  - {position: [1, 1, -1.28], direction: [0, -1, 0], force: 5, min_on_time: 0.02, isp: 226}
  - {position: [1, 1, 1.28], direction: [-1, 0, 0], force: 5, min_on_time: 0.02, isp: 226}
  - {position: [-1, 1, -1.28], direction: [1, 0, 0], force: 5, min_on_time: 0.02, isp: 226}
  - {position: [-1, 1, 1.28], direction: [0, -1, 0], force: 5, min_on_time: 0.02, isp: 226}
  - {position: [-1, -1, -1.28], direction: [0, 1, 0], force: 5, min_on_time: 0.02, isp: 226}
start: {rate_deg_s: 3, wheel_momentum: 0.9}
uncertainty: {inertia: 0.1, actuator: 0.05}
