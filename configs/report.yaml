defaults: [_command, _self_]

runs: null      # a folder with run folders anywhere below it
baseline: null  # the variant that sensitivities refer to, as the report labels it. null: the plainest
metrics: null   # the metrics of every table and figure, in order. null: the task's usual ones
labels: null    # new texts for the names of variants, controllers, metrics and parameters
width: null     # of every figure, in inches, with text sized for print. null: sized for a screen
against: null   # the columns of episodes.csv against which to plot the metrics
under: null     # the perturbation whose episodes those plots show. null: the one that most variants flew

hydra:
  job:
    name: report
  help:
    template: |
      Report on a study: python -m adr.report runs=multirun/baseline

      metrics=     the metrics to show, as in 'metrics=[held,settling_time_s]'
      labels=      new texts for names, as in 'labels={td7: TD7, gyro_noise: noisy gyro}'
      width=       of every figure, in inches, for print: 3.4 is a paper's column
      against=     plot the metrics against what the episodes drew, as in against=initial_angle_deg
      under=       the perturbation whose episodes those plots show
      baseline=    the variant that sensitivities refer to, as the report labels it
