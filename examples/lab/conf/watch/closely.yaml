# @package trainer
loggers:
  lines:
    _target_: mylab.JsonLines
    path: ${hydra:runtime.output_dir}/metrics.jsonl
callbacks:
  stop: {_target_: mylab.StopWhen, metric: eval/success, at_least: 1.0}
