# @package _global_
# study=observability for one that an earlier release began, and for agents with a law or a teacher.
defaults:
  - /study/_study
  - _self_
  - override /env: flexible

hydra:
  sweeper:
    params:
      observation: quaternion,full
      seed: 0,1,2
