defaults:
  - _command
  - open_problem
  - _self_
  - recipe: published
  - observation: recipe
  - estimator: recipe
  - env: rigid
  - perturb: none
  - controller: null  # one of your own, from a file under --config-dir

policy: null          # a run folder, a policy file, pretrained, a classical controller, or your own as module:Name
episodes: null        # null: 200, 1,109 to verify, 24 for optimal, or one for each row of starts
seed: 0
suite: none           # verify, optimal, robustness, margins, worst_case, or a task's own: frequency, disturbances
starts: null          # a CSV with the columns qx, qy, qz, qw
spacecraft: null      # a spacecraft file, or a shipped example's name
replay: null          # a worst_cases.json to fly again
case: null            # one of its cases, from 1. null: all
timeseries: false     # write the first episode as timeseries.csv
gif: false            # and as episode.gif
gif_duration_s: null  # null: the whole episode

trainer:
  cores: null         # null: all that the process may use

wandb:
  mode: auto          # only with a login or WANDB_MODE; or online, offline, disabled
  project: null
  entity: null
  group: null

verify:               # suite=verify. A limit of null gives no verdict
  probability: 0.9973
  confidence: 0.95
  window_s: null      # of the relative pointing error. null: ten control periods
  models: 4           # drawn at random, beside the corners and the search for the worst margins
  strict: false       # exit with an error if a check fails
  rival: false        # verify the tuned classical law beside it, which takes as long again
  full_sweeps: false  # fly each margin until it fails, however long that takes
  ape_deg: null          # null: the spacecraft's requirement
  rate_error_deg_s: null # null: the spacecraft's requirement
  swing_deg: null        # null: the spacecraft's requirement, if it has one
  rpe_deg: null
  settling_time_s: null
  propellant_kg: null
  peak_wheel_momentum: null
  hold_effort_nms: null
  hold_saturation: null  # the share of the hold window with an axis at full torque
  burn_error_deg: null   # null: the spacecraft's requirement, if it has a burn
  tip_deflection_m: null
  grapple_torque_nm: null  # null: grapple.max_torque, if set
  kept_out: null         # null: 1, if it has cones
  peak_rate_deg_s: null  # null: limits.rate_deg_s plus 5%, if set
  ringing: null          # null: a quarter of the rate requirement
  gain_margin_up_db: 6
  gain_margin_down_db: 6
  delay_margin_s: null   # null: half a control period
  phase_margin_deg: 30
  sensitivity_peak_db: 6
  complementary_peak_db: 6

hydra:
  job:
    name: evaluate
  help:
    template: |
      Evaluate a policy: python -m adr.evaluate policy=RUN suite=robustness episodes=200

      policy=    a run folder, a policy file, pretrained, or a classical controller (pd, pd_tuned, lqr, qrf);
                 or your own controller, function or Stable-Baselines3 model, as module:Name
      plugins=   the packages that a trained policy's own parts are in, as plugins=[mylab]
      suite=     none, verify, optimal, robustness, margins, worst_case, frequency, disturbances
      env=, perturb=, spacecraft=   default to a trained policy's own
      estimator=kalman|adaptive|modal|calibrating|identifying  puts that filter before a classical controller
      episodes=, seed=, starts=FILE.csv, timeseries=true, gif=true, replay=FILE case=N
