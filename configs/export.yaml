defaults:
  - _command
  - open_problem
  - _self_
  - observation: recipe
  - estimator: recipe
  - env: rigid

policy: null  # A run folder, a policy file, pretrained, or a classical controller.
format: onnx  # onnx or c.
prefix: adr  # The start of the names of the C files, functions, types and macros.
spacecraft: null  # A spacecraft file or an example's name, for pretrained or a classical controller.
export_anyway: false  # Export even a controller that has failed suite=verify.

trainer:
  cores: null  # The cores for tuning a law. With null, it uses all that it may.

hydra:
  job:
    name: export
  help:
    template: |
      Export a controller: python -m adr.export policy=RUN format=onnx|c

      policy=    a run folder or a policy file;
                 pretrained, with env=rigid, env=flexible, spacecraft=envisat_stack or spacecraft=servicer;
                 pd or pd_tuned, with env= or spacecraft=, and estimator=
      prefix=    for format=c: NAME_policy.c and NAME_step, so that several fit in one program
      export_anyway=true  exports a controller that has failed suite=verify
