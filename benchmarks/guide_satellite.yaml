name: Demo satellite
inertia: [2.1, 2.4, 1.6] kg m^2
control_period: 250 ms
episode_duration: 200 s
delay: 50 ms
wheels:
  - {axis: [1, 0, 0.7], max_torque: 20 mNm, max_momentum: 0.4 Nms, max_speed_rpm: 6000}
  - {axis: [0, 1, 0.7], max_torque: 20 mNm, max_momentum: 0.4 Nms, max_speed_rpm: 6000}
  - {axis: [-1, 0, 0.7], max_torque: 20 mNm, max_momentum: 0.4 Nms, max_speed_rpm: 6000}
  - {axis: [0, -1, 0.7], max_torque: 20 mNm, max_momentum: 0.4 Nms, max_speed_rpm: 6000}
sensors: {attitude_noise: 10 arcsec, gyro_noise: 10 deg/h, tracker_max_rate: 2 deg/s}
start: {rate_deg_s: 3, wheel_momentum: 20 %}
uncertainty: {inertia: 10 %, actuator: 5 %}
requirement: {angle_deg: 0.5, rate_deg_s: 0.05}
