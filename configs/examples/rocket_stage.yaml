# A 9-tonne spent rocket stage, held by a small tug. The figures are illustrative.
inertia: [2.8e4, 1.05e5, 1.06e5]
max_torque: [20, 45, 45]
control_period: 2     # s
episode_duration: 1000
