defaults: [_command, _self_]

runs: null  # A folder with run folders anywhere below it.
baseline: null  # The variant that sensitivities refer to, as the report labels it. With null, it is the plainest.
metrics: null  # The metrics of every table and figure, in order. With null, they are the task's usual ones.
labels: null  # New texts for the names of variants, controllers, metrics and parameters.
width: null  # [inches] The width of every figure, with text sized for print. With null, they are sized for a screen.
against: null  # The columns of episodes.csv against which to plot the metrics.
under: null  # The perturbation whose episodes those plots show. With null, it is the one that most variants flew.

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
