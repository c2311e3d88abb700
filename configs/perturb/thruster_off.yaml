# Landing. The first thruster loses this share of its thrust, by default all. null: the task's own magnitude.
thruster_off: null
