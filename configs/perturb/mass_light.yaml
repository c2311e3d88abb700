# Landing. The mass is fixed this many kg below 2,000. null: the task's own magnitude.
mass_light: null
