# Landing. The mass is fixed this many kg above 2,000. null: the task's own magnitude.
mass_heavy: null
