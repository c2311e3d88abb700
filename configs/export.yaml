defaults: [_command, _self_]

policy: null           # a run folder, a policy file or pretrained
format: onnx           # or c
pretrained_env: rigid  # env= on the command line

hydra:
  job:
    name: export
  help:
    template: |
      Export a trained policy: python -m adr.export policy=RUN format=onnx|c

      policy=    a run folder, a policy file, or pretrained (with env=rigid or env=flexible)
