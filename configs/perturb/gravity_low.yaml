# Landing. Gravity is fixed this many m/s² below 3.7. null: the task's own magnitude.
gravity_low: null
