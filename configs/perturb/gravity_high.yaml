# Landing. Gravity is fixed this many m/s² above 3.7. null: the task's own magnitude.
gravity_high: null
