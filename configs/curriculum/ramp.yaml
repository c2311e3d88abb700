# Begin with small errors of the model, and widen them as the agent succeeds. A size is a multiple of wrong_model, or of
# a spacecraft file's uncertainty, as `collection.reserve` sets them.
name: ramp
start: 0.25  # The size of the errors in the first round.
end: 1.25  # The largest size.
increment: 0.05  # The growth after a round of success. Below a size of 1, a round of failure adds half of it.
success: 0.9  # [share] So many of a round's training episodes must hold.
rounds: 40  # The number of rounds.
steps: ${recipe:${steps}}  # [steps] The rounds are spread over these.
