# @package _global_
# One Slurm job for each run. A job that is pre-empted or times out saves, is requeued, and resumes.
defaults:
  - override /hydra/launcher: submitit_slurm
hydra:
  launcher:
    cpus_per_task: ${job_width:${trainer.threads},${trainer.cores}}
    mem_gb: 4
    timeout_min: 240
    max_num_timeout: 20
