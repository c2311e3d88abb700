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

policy: null  # A run folder, a policy file, pretrained, a classical controller, or your own as module:Name.
episodes: null  # With null, it is 200, or 1,109 to verify, 24 for the optimum, or one for each row of starts.
seed: 0  # One seed gives the same starts to every policy, under every perturbation.
suite: none  # verify, optimal, robustness, margins or worst_case; or a task's own, which are frequency and disturbances.
starts: null  # A CSV file of starting attitudes, with the columns qx, qy, qz and qw.
spacecraft: null  # A spacecraft file, or the name of an example.
replay: null  # A worst_cases.json to fly again.
case: null  # One of its cases, counted from 1. With null, all fly.
timeseries: false  # Write the first episode as timeseries.csv, and as telemetry.csv for adr fit.
gif: false  # Write the first episode as episode.gif.
gif_duration_s: null  # The part of the episode that the GIF shows. With null, it shows all.

trainer:
  cores: null  # With null, the command uses all the cores that it may.

wandb:
  mode: auto  # online, offline or disabled. auto logs only with a login or with WANDB_MODE.
  project: null  # With null, wandb's own setting applies, or else adr.
  entity: null  # The user or team in W&B.
  group: null  # The group in W&B.

verify:  # The settings of suite=verify. A check with no limit gives no verdict.
  probability: 0.9973  # The share of episodes that must hold, and the quantile at which errors are bounded.
  confidence: 0.95  # The confidence with which that must be shown.
  window_s: null  # The window of the relative pointing error. With null, it is ten control periods.
  models: 4  # Models that are drawn at random for the margins, beside the corners and the worst that are found.
  strict: false  # Exit with an error if a check fails.
  rival: false  # Verify the tuned classical law beside it, which takes as long again.
  full_sweeps: false  # Fly each margin until it fails, however long that takes.
  ape_deg: null  # The largest absolute pointing error. With null, it is the requirement.
  rate_error_deg_s: null  # The largest rate error. With null, it is the requirement.
  swing_deg: null  # The largest swing. With null, it is the requirement, if there is one.
  rpe_deg: null  # The largest relative pointing error.
  settling_time_s: null  # The longest settling time.
  propellant_kg: null  # The most propellant in an episode.
  peak_wheel_momentum: null  # [share] The most of its capacity that a wheel may use.
  hold_effort_nms: null  # The most effort in the hold window.
  hold_saturation: null  # [share] The most of the hold window with an axis at full torque.
  burn_error_deg: null  # The largest error during a burn. With null, it is the requirement.
  tip_deflection_m: null  # The largest deflection of a panel's tip.
  grapple_torque_nm: null  # The largest load on the grapple. With null, it is grapple.max_torque.
  kept_out: null  # The least probability of entering no cone. With null, it is verify.probability.
  peak_rate_deg_s: null  # The largest rate. With null, it is limits.rate_deg_s plus 5%.
  ringing: null  # [of the requirement] The largest oscillation of the rate that may last. With null, it is 0.25.
  gain_margin_up_db: 6  # The least gain margin toward more torque.
  gain_margin_down_db: 6  # The least gain margin toward less torque.
  delay_margin_s: null  # The least delay margin. With null, it is half a control period.
  phase_margin_deg: 30  # The least phase margin.
  sensitivity_peak_db: 6  # The highest peak of the sensitivity.
  complementary_peak_db: 6  # The highest peak of the complementary sensitivity.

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
