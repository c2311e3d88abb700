# envisat_stack, pointing its engines against the velocity for the burn. Sources and assumptions: docs/spacecraft.md.
inertia: [[18420, 397, -2171], [397, 166410, 344], [-2171, 344, 170700]]
control_period: 1
episode_duration: 900
delay: 0.1
modes:
  - {frequency: 0.07681, damping: 0.005607, coupling: [96.84555, 19.1721, 32.34435]}
  - {frequency: 0.11038, damping: 0.00862, coupling: [-18.84285, 13.7634, -25.0896]}
  - {frequency: 0.18733, damping: 0.01283, coupling: [16.75305, 37.33515, -12.5511]}
  - {frequency: 0.25496, damping: 0.02516, coupling: [18.54555, -39.8715, -16.87545]}
thrusters:
  - {position: [-4.6, 1, 0], direction: [0, 0, 1], force: 22, min_on_time: 0.02, isp: 229.5}
  - {position: [-4.6, 1, 0], direction: [0, 0, -1], force: 22, min_on_time: 0.02, isp: 229.5}
  - {position: [-4.6, -1, 0], direction: [0, 0, 1], force: 22, min_on_time: 0.02, isp: 229.5}
  - {position: [-4.6, -1, 0], direction: [0, 0, -1], force: 22, min_on_time: 0.02, isp: 229.5}
  - {position: [-4.6, 0, 1], direction: [0, 1, 0], force: 22, min_on_time: 0.02, isp: 229.5}
  - {position: [-4.6, 0, 1], direction: [0, -1, 0], force: 22, min_on_time: 0.02, isp: 229.5}
  - {position: [-4.6, 0, -1], direction: [0, 1, 0], force: 22, min_on_time: 0.02, isp: 229.5}
  - {position: [-4.6, 0, -1], direction: [0, -1, 0], force: 22, min_on_time: 0.02, isp: 229.5}
sensors: {attitude_noise_deg: 0.003, gyro_noise_deg_s: 0.0025, gyro_bias_deg_s: 0.015, tracker_max_rate_deg_s: 1}
start: {rate_deg_s: 5}
uncertainty: {inertia: 0.15, axes_deg: 5, frequency: 0.2, actuator: 0.05, delay: 0.2, mass_centre: 0.05}
orbit: {altitude_km: 765}
limits: {rate_deg_s: 5}
requirement: {angle_deg: 1, rate_deg_s: 0.1}
target: {axis: [1, 0, 0], toward: retrograde, second_axis: [0, 0, 1], second_toward: nadir}
burn: {force: 890, position: [-5.6, 0, 0], direction: [1, 0, 0], start: 500, duration: 400}
