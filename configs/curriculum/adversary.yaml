# After each round, search for the cases that the agent flies worst, and start training episodes from them.
name: adversary
candidates: 1000  # The cases that the agent and its law fly in each search.
kept: 100  # The most cases that are trained on.
share: 0.3  # [share] The training episodes that start from them, when that many are kept.
noise: 0.3  # [deviations] It is added to kept cases, to make half of the next candidates.
gain_db: 6  # A case also has a loop gain within this, up or down.
delay: 0.5  # [periods] A case also has a further delay of up to this.
cases: null  # A worst_cases.json, whose cases are trained on throughout.
rounds: 10  # A search lies between each round and the next.
steps: ${recipe:${steps}}  # [steps] The rounds are spread over these.
