# `${recipe:X}` is the recipe's value for that key, and X where the recipe has none. A plain value overrules the recipe.
defaults:
  - _command
  - _launcher
  - open_problem
  - open_training
  - _self_
  - recipe/steering/_shared
  - recipe/residual/_shared
  - recipe/direct/_shared
  - recipe/published/_shared
  - recipe/steering_dense/_shared
  - recipe/taught/_shared
  - recipe/fast/_shared
  - agent: sac
  - observation: recipe
  - estimator: recipe
  - critic_observation: none
  - env: rigid
  - perturb: none
  - curriculum: none
  - recipe: fast
  - study: null
  - sweep: null
  - cluster: null

seed: 0
steps: ${recipe:400000}  # environment steps, rounded up to whole collector batches
name: null               # null: made from the command line
resume: null             # a run folder to go on with
init: null               # a run folder whose networks to start from
demonstrations: null     # a classical controller whose flights seed the replay buffer
demonstration_steps: 20000
teacher: null            # a classical controller or a run, which a network with no law imitates first
teacher_steps: 800000
spacecraft: null         # a spacecraft file, or a shipped example's name
monitor: ${recipe:true}  # a steering policy hands over to its law when the slew stops making progress
train_anyway: false      # even on a tuned law that fails in most episodes
allow_edited_parts: false  # resume, or start from, a run whose own parts have been edited since
objective: null          # the metric that a sweep optimises, or a list of two. null: the task's own
logger: wandb            # tensorboard: that too

collection:
  envs: ${recipe:1}
  rollout: ${recipe:1}           # steps of each env in one collector batch
  episode_steps: ${recipe:null}  # the length of training episodes. null: the task's
  stagger: ${recipe:false}       # spread the envs over the phases of an episode
  decisions: ${recipe:null}      # draws of exploration noise in one manoeuvre. null: one in every period
  hold_action: false             # hold the whole action between decisions, and not only its noise
  until_arrival: ${recipe:false} # end a training episode once the requirements hold
  ahead: ${recipe:false}         # collect the next batch beside the updates, with the policy from before them
  reserve:                       # post-capture: the least uncertainty that training meets
    inertia: ${recipe:0.0}
    frequency: ${recipe:0.0}
    actuator: ${recipe:0.0}
    delay: ${recipe:0.0}         # control periods
    tumble: ${recipe:0.0}        # °/s for Envisat, and scaled to other spacecraft
    wrong_model: ${recipe:0.0}   # a factor on the magnitudes of perturb=wrong_model

evaluation:
  every: ${recipe:2500}
  first: ${recipe:null}          # one more, early in the run. null: none
  episodes: ${recipe:20}         # these select the best policy
  select: ${recipe:reward}       # reward, or ranking: convergence first, then settling time
  under_errors: ${recipe:false}  # those episodes meet the errors of the closing table
  final_episodes: ${recipe:200}  # fresh ones, which are reported
  seed: ${recipe:0}              # draws those, so that all runs meet the same. null: the run's seed
  suite: none                    # or robustness

trainer:
  accelerator: cpu
  cores: null  # null: all that the process may use, or its share in a multirun
  threads: 1   # torch's own. Above 1, the updates run as plain torch, and this overrules cores
  tuned: true  # replay recorded updates. false: plain torch
  checkpoint_every_s: 60
  loggers: null    # Lightning's, beside W&B: a list or a mapping of {_target_: ...}
  callbacks: null  # likewise

wandb:
  mode: auto     # as wandb is set, and offline without a login; or online, offline, disabled
  project: null  # null: wandb's own setting, or else adr
  entity: null
  group: null

hydra:
  job:
    name: train
  sweep:
    subdir: ${job_folder:${hydra.overrides.task}}
  help:
    template: |
      Train an agent: python -m adr.train env=flexible agent=td7 perturb=gyro_noise

      env=         ${options:env}
      agent=       ${options:agent}
      recipe=      ${options:recipe}
      perturb=     ${options:perturb}
      reward=      ${options:reward}
      observation= ${options:observation}
      estimator=   ${options:estimator}
      curriculum=  ${options:curriculum}
      critic_observation= ${options:critic_observation}
      study=       ${options:study}
      sweep=       ${options:sweep}
      cluster=     ${options:cluster}

      Keys: seed, steps, resume, init, demonstrations, teacher, spacecraft, plugins, wandb.mode and more.
      Your own options and parts: --config-dir FOLDER, with _target_ in its files.
      List them all with their values: --cfg job --resolve. Run many at once: -m seed=0,1,2.
