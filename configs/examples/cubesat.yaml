# A 4 kg 3U CubeSat with reaction wheels. The figures are illustrative.
inertia: [0.042, 0.042, 0.0067]  # kg·m²
max_torque: 0.001                # N·m
