# The critics see what the actor sees.
name: none
