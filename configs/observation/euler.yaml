# Roll, pitch and yaw in place of the quaternion.
name: euler
family: euler
history: 0
actions: 0
