# A thruster loses this share of its force. Post-capture: any one loses half, in the first third. Landing: the first.
thruster_weak: null
