# Begin with small errors of the model, and widen them as the agent succeeds. A size is a multiple of wrong_model, or of
# a spacecraft file's uncertainty, as `collection.reserve` sets them.
name: ramp
start: 0.25
end: 1.25
increment: 0.05  # after a round of success. Below a size of 1, a round of failure adds half of it
success: 0.9     # the share of a round's training episodes that must hold
rounds: 40
steps: ${recipe:${steps}}  # over which the rounds are spread
