# @package recipes.direct
collection: {stagger: true, ahead: true}
evaluation: {episodes: 64, select: ranking}
cases:
  rigid:  # and every other post-capture problem
    options: {observation: scaled, reward: pointing, estimator: kalman}
    observation: {actions: 1}
    reward: {axis_effort: 0.0}
    collection: {episode_steps: 100}
  flexible:
    reward: {axis_effort: 0.1, vibration: 0.008}
    collection: {episode_steps: 200}  # after a hard slew, the modes can beat their way out of the requirement at 180 s
  spacecraft:  # from a file
    options: {estimator: suited}
    estimator: {mode_noise: 0.1}  # a user's frequencies are never exact
    env: {horizon: manoeuvre}
    reward: {axis_effort: 0.1, vibration: 0.0}
    collection:
      episode_steps: 200
      reserve: {inertia: 0.05, frequency: 0.1, actuator: 0.1, delay: 0.2}
    evaluation: {episodes: 128}
    agent: {gamma: 0.99, reward_scale: 0.05}
  precision:  # lm50, slerp and squad
    options: {observation: scaled}
    reward: {name: closeness, published: 0.0, closeness: 1.0, effort: 0.01, overspeed: 2.0}
  lm50:
    collection: {episode_steps: 300}
    agent: {gamma: 0.985}
  slerp:
    env: {substeps: 2}
    reward: {floor_deg: 0.01}
    agent: {gamma: 0.97}
  rendezvous:
    options: {observation: scaled}
    reward: {name: approach, pointing: 0.3, fuel: 0.05, success: 1.0, approach: 1.0, alignment: 1.0}
    evaluation: {episodes: 500, final_episodes: 1000}
    agent: {reward_scale: 0.03}
  landing:
    options: {observation: scaled}
    reward:  # with the source's pay for survival, hovering for ever is worth as much as landing
      {name: touchdown, success: 100.0, crash: 0.0, distance: 0.0, effort: 0.0, velocity: 0.2, miss: 1.0, impact: 30.0,
       survival: 0.5}
    evaluation: {episodes: 500, final_episodes: 1000}
    agent: {gamma: 0.99, reward_scale: 0.02}
  landing_thrusters:
    reward: {homing: 0.0, miss: 0.0}
    agent: {buffer_size: 1000000}  # with only recent data, the critics forget the hardest starts
  gym:
    collection: {ahead: false}
    evaluation: {episodes: 10, final_episodes: 50}
