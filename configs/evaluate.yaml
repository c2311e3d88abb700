defaults:
  - _command
  - _self_
  - recipe: published
  - observation: recipe
  - estimator: recipe
  - env: rigid
  - perturb: none

policy: null          # a run folder, a policy file, pretrained, or a classical controller
episodes: null        # null: 200, or one for each row of starts
seed: 0
suite: none           # robustness, margins, worst_case, or a task's own: frequency, disturbances
starts: null          # a CSV with the columns qx, qy, qz, qw
spacecraft: null      # a spacecraft file, or a shipped example's name
replay: null          # a worst_cases.json to fly again
case: null            # one of its cases, from 1. null: all
timeseries: false     # write the first episode as timeseries.csv
gif: false            # and as episode.gif
gif_duration_s: null  # null: the whole episode
own_env: false        # set by the command when env= is the policy's, not the user's

hydra:
  job:
    name: evaluate
  help:
    template: |
      Evaluate a policy: python -m adr.evaluate policy=RUN suite=robustness episodes=200

      policy=    a run folder, a policy file, pretrained, or a classical controller (pd, pd_tuned, qrf)
      suite=     none, robustness, margins, worst_case, frequency, disturbances
      env=, perturb=, spacecraft=   default to a trained policy's own
      estimator=kalman              puts the filter before a classical controller
      episodes=, seed=, starts=FILE.csv, timeseries=true, gif=true, replay=FILE case=N
