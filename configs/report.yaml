defaults: [_command, _self_]

runs: null      # a folder with run folders anywhere below it
baseline: null  # the variant that sensitivities refer to, as the report labels it. null: the plainest

hydra:
  job:
    name: report
  help:
    template: |
      Report on a study: python -m adr.report runs=multirun/baseline

      baseline=    the variant that sensitivities refer to, as the report labels it
