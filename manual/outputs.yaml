# What each file and column means. In a name, a word in capitals stands for any name, number or axis.
files:
  A training run:
    config.yaml: Every setting that the run used, with any tuned gains.
    spacecraft.yaml: A copy of the spacecraft file.
    status.json: Whether the run finished, its best scores and its rivals', and a digest of each own part's source.
    metrics.csv: A row for each evaluation during training, with every metric's mean.
    training.csv: About 60 rows of what the agent did between evaluations.
    policy_WHICH.pt: The best policy and the final one, each with its estimator, features and scaling.
    checkpoints/last.ckpt: The networks, optimisers, buffer, environments and random state, for resuming.
    episodes.csv: A row for each of the best policy's flights from fresh starts.
    episodes_final.csv: The same for the final policy.
    results.csv: The means of those flights, with a row for each perturbation.
    comparison.csv: The same results for both policies and for every classical controller.
    learning_curve.png: The evaluations during training.
    episode.png: One flight of the best policy.
    verdicts/NAME.txt: What each verification found, for exports to quote.
  An evaluation:
    episodes.csv: A row for each flight.
    results.csv: A row for each perturbation.
    evaluation.json: The controller, the suite and the problem, from which a report lists the evaluation.
    episode.png: >-
      The first flight. With hardware it has the wheels' speeds and the pulses, and is grey where there was no fix.
      In a long flight the torque is a band between its least and greatest values, so chatter shows as a wide band.
    timeseries.csv: With `timeseries=true`, a row for each control period of that flight.
    telemetry.csv: With `timeseries=true`, its measurements and commands, as `adr fit` reads them.
    episode.gif: With `gif=true`, an animation that exaggerates the bending.
    verification.html: With `suite=verify`, one page with the verdict, its causes and all the plots.
    verification.csv: A row for each of its checks.
    verification_PLOT.png: The page's plots.
    worst_cases.json: Flights for `replay=`, the worst first. `suite=verify` and `suite=worst_case` write it.
    margins.csv: With `suite=margins`, a row for each perturbation and size that was flown.
    margins.png: The share that succeeds against that size.
    optimal.png: With `suite=optimal`, the settling times beside the fastest possible ones.
    frequency.csv: With `suite=frequency`, the angle's response to a sine torque.
    frequency_peaks.csv: Its largest values.
    mode_decay.csv: How soon each mode's vibration halves.
    frequency.png: Both of those as plots.
  A fit:
    spacecraft.yaml: The fitted spacecraft, with the uncertainty that is left.
    fit.html: Every value before and after, and the errors on the samples that the fit did not see.
  An export:
    PREFIX_policy.h: The spacecraft, the units and frames, the policy file's SHA-256, the state and the calls.
    PREFIX_policy.c: The model, the gains, and a function for each stage. Read it from `adr_step`, at the end.
    PREFIX_weights.h: The network's weights, if there is a network.
    PREFIX_parameters.bin: The weights, gains, model and guard tables, to load into an earlier build.
    PREFIX_self_test.c: >-
      50 steps of the Python policy, and a `main` that checks them. Run it on your own board.
      With `-DADR_NO_MAIN`, call `adr_self_test`.
    example.c: One call.
    policy.onnx: With `format=onnx`, the whole controller.
  A study, a sweep and a report:
    multirun.yaml: Hydra's record of the command.
    optuna.db: A sweep's trials.
    optimization_results.yaml: Its best trial.
    pareto.csv: With two objectives, the trials on the front, each with its scores and the command that trains it again.
    pareto.png: That front.
    report.html: The report, which needs no network.
    figures/NAME.png: Its figures.
    tables/NAME.csv: Its tables.
    tables/NAME.tex: The same for LaTeX.

metrics:
  reward: The task's published reward, summed over the episode, whatever the run trained on.
  training_reward: The sum of the run's own reward.
  length: The episode's steps.
  converged: The requirement is met at the last step. In tracking, the mean error is within 1°.
  held: It is met throughout the last fifth, or from a burn's start. Chatter can pass `converged` by luck, but not this.
  on_time: The flight settled before `requirement.settling_s`.
  settling_time_s: The time from which the requirement is met to the end. A flight that fails counts in full.
  axis_effort_nms: The mean over the axes of the torque's integral. The thesis's tables hold this one.
  hold_effort_nms: The same over the last fifth alone, which is the cost of holding against a vibration.
  effort_nms: The integral of the torque's length.
  peak_rate_deg_s: The largest body rate.
  swing_deg: The largest [swing](../quiet.md#swing) in the last fifth, on the true model.
  propellant_kg: What the thrusters burned, without a `burn`'s own.
  peak_wheel_momentum: The most that any wheel stored, as a share of its capacity.
  grapple_torque_nm: The largest load on the grapple, taken in every step of the integrator.
  tip_deflection_m: The largest deflection of any panel's tip against its root.
  kept_out: No cone was entered.
  keep_out_margin_deg: The least margin to a cone.
  guardable: The [guard](../pointing.md#the-keep-out-guard) could promise to keep this start out of the cones.
  burn_error_deg: The largest angle during the burn.
  final_angle_deg: The last error angle.
  best_angle_deg: The smallest error angle.
  final_rate_rad_s: The last body rate.
  base_reward: The sum of the published reward's first term.
  torque_variation: The sum over the steps of the delivered torque's mean change, in full scales. It measures chatter.
  tracking_error_deg: The mean angle over the last 50 s flown.
  success: The [task's](../tasks.md) limits were all met.
  collision: The chaser entered the keep-out zone outside its corridor.
  position_error_m: The mean distance from the goal, from when the most limits were first met.
  velocity_error_m_s: The same for the velocity.
  pointing_error_deg: The same for the attitude.
  rate_error_deg_s: The same for the rate.
  delta_v_m_s: The change of velocity that the force paid for.
  delta_rate_deg_s: The change of rate that the torque paid for.
  miss_distance_m: How far from the target the lander touched down.
  touchdown_speed_m_s: Its last speed.
  time_s: How long it flew.
  force_impulse_ns: The integral of its force.
  moment_impulse_nms: The integral of its moment.
  fuel_kg: What it burned.

columns:
  episodes.csv:
    perturbation: What the episode was flown under.
    METRIC: Each of the task's metrics.
    handed_over: The [monitor](../control.md#the-monitor) handed control to the law.
    METRIC_excess: How far the flight broke that metric's [limit](../evaluation.md#failures-and-broken-limits).
    model_range: The largest deflection of a joint or a tank, over the largest that the equations allow.
    model_range_excess: How far that exceeds 1.
    initial_NAME: The start, such as its angle and its rate.
    drawn_NAME: What varies in the episode's model. A ratio is to the stated value.
    redrawn: The first body that was drawn could not exist.
    debris: The debris that was held, counted from 1.
    failed_actuator: The actuator that failed, counted from 1 with the wheels first.
    failure_time_s: When it failed.
    optimal_time_s: With `suite=optimal`, the fastest plan's time.
    settling_over_optimal: The policy's settling time over that.
    optimal_propellant_kg: The least propellant that arrives in the policy's own time. It leaves out the hold.
  results.csv and comparison.csv:
    policy: In `comparison.csv`, `best`, `final`, `previous` or a classical controller with its estimator.
    perturbation: What the episodes were flown under.
    episodes: Their number.
    METRIC: Its mean.
    METRIC_std: Its deviation.
    METRIC_low: The low end of its mean's 95% interval, which is the exact binomial one for a rate.
    METRIC_high: The high end.
    METRIC_max: Its largest value.
    METRIC_excess_episodes: How many flights broke its limit.
    METRIC_excess_max: The most by which one did.
    model_range_NAME: The same for the range of the equations.
    handed_over: The share that the monitor handed to the law.
    redrawn: How many bodies were drawn again.
    gain_over_law_percent: How much sooner it settles than the agent's law. With a deadline, how much less it spends.
    METRIC_p_value: That of the paired test against the best policy.
    exact.COLUMN: The same column on the exact model.
    under_errors.COLUMN: The same column under errors.
  metrics.csv:
    step: The environment steps so far.
    wall_time_s: The time since the process started.
    METRIC: Its mean on the episodes that select the best policy.
  training.csv:
    step: The environment steps so far.
    loss/NAME: Each of the agent's losses.
    train/updates: The gradient steps so far.
    train/episodes: The training episodes that ended since the last row.
    train/return: Their mean return.
    train/episode_periods: Their mean length.
    train/redrawn: The share of them whose body was drawn again.
    train/reward/TERM: >-
      Each term's part of that return. Training ends an episode once it has settled, and `holding` charges the torque
      that the rest of it would have used.
    train/curriculum/NAME: A curriculum's numbers.
    train/q: The critic's mean value in the last update of SAC, TD3 or TD7.
    train/q_target: The mean of its target.
    train/entropy: That of SAC's or PPO's actions.
    train/temperature: SAC's weight of the entropy.
    train/kl: How far PPO's last update moved the policy.
    train/clipped_share: The share of its ratios that were clipped.
    train/value: Its critic's mean value in the last rollout.
    train/explained_variance: How much of the returns that critic explains.
    train/NAMEgradient_norm: That of each optimiser, before any clipping.
  timeseries.csv, on the attitude tasks:
    time_s: The time since the start.
    qAXIS: The true error quaternion.
    angle_deg: Its angle.
    rate_AXIS_deg_s: The true body rate.
    torque_AXIS_nm: The torque that was commanded, after the guards and the allocation.
    mode_N: Each mode's displacement in √kg·m.
    mode_N_rate: Its rate.
    wheel_N_rpm: Each wheel's speed.
    thruster_N_on_s: Each thruster's on-time.
    no_fix: The star tracker had no fix.
    burning: The engine was on.
    axis_N_AXIS_deg: Where each guarded axis points, about its cone's centre.
    METRIC: The present value of the swing, the propellant, the load, the deflection or the keep-out margin.
    inertia_AXIS: The estimated moment of inertia, in kg·m².
    centre_AXIS_m: The estimated mass centre.
    frequency_N_rad_s: Each mode's estimated frequency.
    delay_s: The estimated delay.
    strength_N: Each actuator's estimated strength.
    status_N: Its [status](../export.md#health).
    true_COLUMN: The true value of each estimate.
  verification.csv:
    check: The [check](../verification.md#checks).
    value: What was measured. For a margin, it is the nominal model's.
    limit: What is allowed.
    verdict: It is `pass` or `fail`, or empty with no limit.
    seen: The sample's own share or quantile.
    worst_value: A margin on the worst model, which decides its verdict.
    worst_model: That model.
    small_signal_value: The margin for small signals alone.
    cause: Why the check failed.
    remedy: What to change.
    cases: Its flights in `worst_cases.json`.
  margins.csv:
    factor: The perturbation's size, over its usual one. The columns of `results.csv` follow.
    magnitude: That size in the perturbation's unit.
  frequency.csv, frequency_peaks.csv and mode_decay.csv:
    frequency_rad_s: That of the sine, or of the mode.
    gain_AXIS_deg_per_nm: The angle's amplitude over the torque's.
    peak_COLUMN: Its largest value.
    mode: The mode, counted from 1.
    half_life_s: When its vibration had halved. `inf` means not within 2,400 time units.
    held_half_life_s: The mode's own half-life, with the main body held still.
