# @package recipes.residual
builds_on: steering
options: {observation: residual, reward: quiet, estimator: suited}
reward: {chatter: 0.05}
cases:
  spacecraft:
    reward: {surcharge_s: 1.1}  # at the law's price of propellant, the agent would buy its speed with more of it
    estimator: {mode_noise: 0.01}  # of kalman. With more, a law that damps the modes loses its margins
