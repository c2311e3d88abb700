# Modified Rodrigues parameters in place of the quaternion.
name: mrp
family: mrp
history: 0
actions: 0
