# Scale of the periodic disturbance torque, N·m. null: the task's own magnitude.
disturbance: null
