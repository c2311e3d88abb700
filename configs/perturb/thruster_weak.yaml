# Landing. The first thruster loses this share of its thrust. null: the task's own magnitude.
thruster_weak: null
