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

seed: 0  # The same seed gives the same run on the same machine, on any number of cores.
steps: ${recipe:400000}  # [steps] The length of the training, rounded up to whole collector batches.
name: null  # The run's name. With null, it is made from the command line.
resume: null  # A run folder to go on with.
init: null  # A run folder whose networks to start from.
demonstrations: null  # A classical controller whose flights seed the replay buffer.
demonstration_steps: 20000  # [steps] How many of them go into the buffer.
teacher: null  # A classical controller or a run, which a network with no law imitates first.
teacher_steps: 800000  # [steps] How long it imitates.
spacecraft: null  # A spacecraft file, or the name of an example.
monitor: ${recipe:true}  # Whether a steering policy hands over to its law when the slew stops making progress.
train_anyway: false  # Train even on a tuned law that fails in most episodes.
allow_edited_parts: false  # Resume, or start from, a run whose own parts have been edited since.
objective: null  # The metric that a sweep optimises, or a list of two. With null, it is the task's own.
logger: wandb  # With tensorboard, the curves also go into the run's tensorboard folder.

collection:
  envs: ${recipe:1}  # The number of episodes that are flown side by side.
  rollout: ${recipe:1}  # [steps] What each of them adds to one collector batch. This is PPO's rollout length.
  episode_steps: ${recipe:null}  # [periods] The length of training episodes. With null, it is the task's own.
  stagger: ${recipe:false}  # Spread the envs over the phases of an episode.
  decisions: ${recipe:null}  # Draws of exploration noise in one manoeuvre. With null, there is one in every period.
  hold_action: false  # Hold the whole action between decisions, and not only its noise.
  until_arrival: ${recipe:false}  # End a training episode once the requirements hold.
  ahead: ${recipe:false}  # Collect the next batch beside the updates, with the policy from before them.
  reserve:  # Domain randomisation: the least uncertainty that training meets on the post-capture problem.
    inertia: ${recipe:0.0}  # [share] The least error of each principal moment in training.
    frequency: ${recipe:0.0}  # [share] The least error of each mode's frequency in training.
    actuator: ${recipe:0.0}  # [share] The least error of each actuator's strength in training.
    delay: ${recipe:0.0}  # [periods] The least unknown delay in training.
    tumble: ${recipe:0.0}  # [°/s] The least starting rate in training, for Envisat. It is scaled to others.
    wrong_model: ${recipe:0.0}  # Training meets perturb=wrong_model, with its magnitudes times this.

evaluation:
  every: ${recipe:2500}  # [steps] The time between evaluations.
  first: ${recipe:null}  # [steps] The time of one more evaluation, early in the run.
  episodes: ${recipe:20}  # The number of fixed starts that select the best policy.
  select: ${recipe:reward}  # With reward, the highest reward is best. With ranking, holding counts first, then converging, and then settling.
  under_errors: ${recipe:false}  # Whether those episodes meet the errors of the closing table.
  checked_episodes: ${recipe:0}  # The law and the best policy meet the checks of suite=verify on so many. 0 skips that.
  final_episodes: ${recipe:200}  # The number of fresh starts in the closing table.
  seed: ${recipe:0}  # It draws those starts, so that all runs meet the same. With null, the run's seed does.
  suite: none  # With robustness, the closing evaluation also flies each perturbation.

verify: {}  # Limits to design to in place of the usual ones, with the keys that adr evaluate has under verify.

trainer:
  accelerator: cpu  # Lightning's device. Only the CPU is tested.
  cores: null  # With null, the run uses all the cores that it may, or its share in a multirun.
  threads: 1  # Torch's own threads. Above 1, the updates run as plain torch, and this overrules cores.
  tuned: true  # Replay recorded updates. With false, they run as plain torch.
  checkpoint_every_s: 60  # The time between checkpoints.
  loggers: null  # Lightning's loggers beside W&B, as a list or a mapping of configs with a _target_.
  callbacks: null  # Lightning's callbacks, in the same form.

wandb:
  mode: auto  # online, offline or disabled. auto follows wandb's settings, and is offline without a login.
  project: null  # With null, wandb's own setting applies, or else adr.
  entity: null  # The user or team in W&B. With null, wandb's own setting applies.
  group: null  # With null, the jobs of a multirun form one group.

hydra:
  job:
    name: train
  sweep:
    subdir: ${job_folder:${hydra.overrides.task}}
  help:
    template: |
      Train an agent: python -m adr.train env=flexible agent=td7 perturb=gyro_noise

      env=          The task.
                    ${options:env}
      agent=        The learning algorithm.
                    ${options:agent}
      recipe=       A set of defaults that work together. fast picks one to suit the command.
                    ${options:recipe}
      perturb=      Errors and faults to fly under, one or a list.
                    ${options:perturb}
      reward=       What the agent is paid for.
                    ${options:reward}
      observation=  What the network sees, and whether a classical controller stands behind it.
                    ${options:observation}
      estimator=    The filter between the sensors and the controller.
                    ${options:estimator}
      curriculum=   How the training episodes are chosen.
                    ${options:curriculum}
      critic_observation=  What the critics see beyond the actor's inputs.
                    ${options:critic_observation}
      study=        A preset comparison of many runs.
                    ${options:study}
      sweep=        A search for hyperparameters with Optuna.
                    ${options:sweep}
      cluster=      Where the jobs of a study or a sweep run.
                    ${options:cluster}

      Keys: seed, steps, resume, init, demonstrations, teacher, spacecraft, plugins, wandb.mode and more.
      Your own options and parts: --config-dir FOLDER, with _target_ in its files.
      List them all with their values: --cfg job --resolve. Run many at once: -m seed=0,1,2.
