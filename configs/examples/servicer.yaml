# A 1,600 kg chaser that holds one of four objects, and is not told which. Sources and assumptions: docs/spacecraft.md.
mass: 1600
inertia: [1200, 1500, 1600]
control_period: 1
episode_duration: 1000
delay: 0.1
debris:
  - name: Envisat
    mass: 7828
    inertia: [[17023.3, 397.1, -2171.4], [397.1, 124825.7, 344.2], [-2171.4, 344.2, 129112.2]]
    position: [5.5, 0, 0]
    modes:
      - {frequency: 0.07681, damping: 0.005607, coupling: [96.84555, 19.1721, 32.34435]}
      - {frequency: 0.11038, damping: 0.00862, coupling: [-18.84285, 13.7634, -25.0896]}
      - {frequency: 0.18733, damping: 0.01283, coupling: [16.75305, 37.33515, -12.5511]}
      - {frequency: 0.25496, damping: 0.02516, coupling: [18.54555, -39.8715, -16.87545]}
  - {name: H-IIA stage, mass: 3000, inertia: [9000, 34500, 34500], position: [6.5, 0, 0]}
  - {name: Mid-size satellite, mass: 750, inertia: [500, 700, 800], position: [3, 0.3, 0]}
  - {name: PROBA-1, mass: 94, inertia: [6, 8, 8], position: [2, 0, 0]}
thrusters:
  - {position: [0, 1, 0], direction: [0, 0, 1], force: 22, min_on_time: 0.02, isp: 229.5}
  - {position: [0, 1, 0], direction: [0, 0, -1], force: 22, min_on_time: 0.02, isp: 229.5}
  - {position: [0, -1, 0], direction: [0, 0, 1], force: 22, min_on_time: 0.02, isp: 229.5}
  - {position: [0, -1, 0], direction: [0, 0, -1], force: 22, min_on_time: 0.02, isp: 229.5}
  - {position: [0, 0, 1], direction: [1, 0, 0], force: 22, min_on_time: 0.02, isp: 229.5}
  - {position: [0, 0, 1], direction: [-1, 0, 0], force: 22, min_on_time: 0.02, isp: 229.5}
  - {position: [0, 0, -1], direction: [1, 0, 0], force: 22, min_on_time: 0.02, isp: 229.5}
  - {position: [0, 0, -1], direction: [-1, 0, 0], force: 22, min_on_time: 0.02, isp: 229.5}
  - {position: [1, 0, 0], direction: [0, 1, 0], force: 22, min_on_time: 0.02, isp: 229.5}
  - {position: [1, 0, 0], direction: [0, -1, 0], force: 22, min_on_time: 0.02, isp: 229.5}
  - {position: [-1, 0, 0], direction: [0, 1, 0], force: 22, min_on_time: 0.02, isp: 229.5}
  - {position: [-1, 0, 0], direction: [0, -1, 0], force: 22, min_on_time: 0.02, isp: 229.5}
sensors: {attitude_noise_deg: 0.003, gyro_noise_deg_s: 0.0025, gyro_bias_deg_s: 0.015, tracker_max_rate_deg_s: 1}
start: {rate_deg_s: 3}
uncertainty: {debris_mass: 1.3, inertia: 0.15, axes_deg: 5, mass_centre: 0.1, frequency: 0.2, actuator: 0.05, delay: 0.2}
limits: {rate_deg_s: 5}
requirement: {angle_deg: 1, rate_deg_s: 0.1}
