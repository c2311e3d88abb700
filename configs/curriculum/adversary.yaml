# After each round, search for the cases that the agent flies worst, and start training episodes from them.
name: adversary
candidates: 1000  # flown in each search, by the agent and by its law
kept: 100         # the most that are trained on
share: 0.3        # of the training episodes, when that many are kept
noise: 0.3        # in standard deviations, added to kept cases to make half of the next candidates
gain_db: 6        # a case also has a loop gain within this, up or down,
delay: 0.5        # and a further delay of up to this many control periods
cases: null       # a worst_cases.json, whose cases are trained on throughout
rounds: 10
steps: ${recipe:${steps}}  # over which the rounds are spread
