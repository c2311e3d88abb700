# A thruster loses this share of its force, by default all. Post-capture: any one, in the first third. Landing: the first.
thruster_off: null
