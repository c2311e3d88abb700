# @package _global_
# Envisat after capture, as one rigid body.
defaults:
  - _attitude
  - /reward: ${recipe}
  - _self_

env:
  name: rigid
  task: capture
  gym_id: adr/Rigid-v0
  default_observation: quaternion
  spacecraft:
    inertia: [[17023.3, 397.1, -2171.4], [397.1, 124825.7, 344.2], [-2171.4, 344.2, 129112.2]]
    max_torque: 200
    control_period: 1
    episode_duration: 500
    requirement: {angle_deg: 1, rate_deg_s: 0.1}
  substeps: null  # RK4 steps a control period. null: as many as the model needs, and two at least
  # pd_tuned is optimised under these, where a spacecraft file states no such uncertainty. The delay is in periods.
  ordinary_errors: &ordinary {inertia: 0.05, frequency: 0.1, actuator: 0.1, delay: 0.2}
  horizon: ${recipe:time_unit}  # what the discount and the training episodes scale with; or manoeuvre
  magnitudes:
    modal: 0.1
    tracker_freeze: 60
    bad_samples: 0.01
    thruster_off: 1
    thruster_weak: 0.5
    thruster_open: 1
    wheel_off: 1
    wheel_reversed: 1
  pd: {k_q: -1200, k_rate: -14400, k_d: -600, k_i: 0}
  pd_tuned:  # for each estimator; from `python -m benchmarks.tune_pd pd_tuned`
    none:
      braking: [1.34, 1]
      slope: [0.312, 0.305]
      top_rate: [4.36, 5.42]
      rate_gain: [1.12, 0.342]
      decoupling: [1.45, 1.65]
      mode_stiffness: [0, 0]
      mode_damping: [0, 0]
    kalman:
      braking: [0.556, 1.04]
      slope: [0.156, 0.229]
      top_rate: [3.44, 2.99]
      rate_gain: [0.927, 0.293]
      decoupling: [1.19, 1.63]
      mode_stiffness: [0, 0]
      mode_damping: [0, 0]
  guide:  # the same law with ordinary margins, which a guided agent corrects; from `python -m benchmarks.tune_pd guide`
    kalman:
      braking: [0.904, 1]
      slope: [0.287, 0.456]
      top_rate: [3.15, 1.7]
      rate_gain: [0.527, 0.466]
      decoupling: [0.902, 1.55]
      mode_stiffness: [0, 0]
      mode_damping: [0, 0]
      alignment: [0, 1]

tuning:
  fast:
    all:
      observation: {name: steering, actions: 1}
      estimator: {name: kalman}
      collection: {episode_steps: 100}
      reward: {axis_effort: 0.0}
      steps: 1000000
      evaluation: {every: 125000}
      agent: {correction_weight: 0.05, anneal_steps: 1000000}
    td3: &deterministic
      agent: {exploration_noise: 0.1}
      reward: {chatter: 0.9}  # with no noise, these actors fit the critics' ripples
    td7: *deterministic
    spacecraft:
      all:
        evaluation: {episodes: 128}
        steps: ${affordable:1000000,25,${spacecraft}}
        estimator:
          name: ${estimator_for:${spacecraft},${oc.select:perturb,null}}
          mode_noise: 0.1  # a user's frequencies are never exact
        agent:
          correction_weight: 0.15
          gamma: 0.99
          reward_scale: 0.05
          anneal_steps: ${affordable:1000000,25,${spacecraft}}
        reward: {axis_effort: 0.1, chatter: 0.05}
        env: {horizon: manoeuvre}
        collection:
          episode_steps: 200
          reserve: *ordinary
      ppo: &spacecraft_ppo
        steps: ${affordable:4000000,12,${spacecraft}}
        agent:
          gae_lambda: 0.95
          initial_std: 0.15
          anneal_steps: ${affordable:4000000,12,${spacecraft}}
      ppo_lstm: *spacecraft_ppo
    ppo: &ppo
      steps: 4000000
      evaluation: {every: 500000}
      agent: {anneal_steps: 4000000, learning_rate: 2e-3, initial_std: 0.25}
    ppo_lstm: *ppo
    # With reward=arrival, which observation=steering selects. A step lasts for several periods.
    arrival:
      all:
        observation: {actions: 0}
        reward: {axis_effort: 0.0}
        steps: &decisions ${affordable_decisions:2400000,40}
        evaluation: {every: 300000, episodes: 128}
        collection: {envs: 512, rollout: 4, decisions: 20, until_arrival: true, episode_steps: 250}
        agent:
          gamma: 0.99
          reward_scale: 1.0
          learning_rate: 1e-3
          anneal_steps: *decisions
          batch_size: 512
          buffer_size: 300000
          random_steps: 20000
          updates_per_step: 0.02
          n_step: 3
          tau: 0.02
          target_noise: 0.02
          correction_weight: 0.0
          action_gain: 6.0
      td3:
        agent: &quick {updates_per_step: 0.015, learning_rate: 2e-3, reward_scale: 3.0}
      sac:
        agent:
          <<: *quick
          temperature: 0.002
          target_entropy: -1.6
          initial_std: 0.1   # with wider actions it would never arrive, and learn nothing
          random_scale: 0.2
      td7:
        steps: &td7_decisions ${affordable_decisions:2000000,60}
        agent: {batch_size: 256, min_priority: 0.05, anneal_steps: *td7_decisions}
      ppo: &arrival_ppo
        steps: &ppo_decisions ${affordable_decisions:8000000,12}
        evaluation: {every: 800000}
        collection: {rollout: 8}
        agent: &arrival_ppo_agent
          gamma: 1.0
          reward_scale: 3.0
          learning_rate: 2e-3
          anneal_steps: *ppo_decisions
          batch_size: 512
          epochs: 4
          gae_lambda: 0.7
          initial_std: 0.12
          final_std: 0.05
          critic_steps: 40000
      ppo_lstm:
        <<: *arrival_ppo
        agent:
          <<: *arrival_ppo_agent
          lstm: {sequence_length: 8}
    # With teacher=. The network must hold by itself, so its episodes go on after it arrives.
    taught:
      all:
        observation: {name: scaled}
        steps: 600000
        evaluation: {every: 150000}
        collection: {until_arrival: false, episode_steps: 130}
        agent:
          actor_widths: [128, 128]
          anneal_steps: 600000
          critic_steps: 150000
          actor_rate_factor: 0.005
          exploration_noise: 0.03
          initial_std: 0.04
          anchor_weight: 0.5
      ppo:
        agent: {gamma: 0.99, learning_rate: 5e-5, final_learning_rate: 5e-6, final_std: 0.02}
      sac:
        agent: {exploration_noise: 0.0, temperature: 1e-4, learn_temperature: false}
