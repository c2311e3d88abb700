defaults: [_command, _self_]

spacecraft: null  # A spacecraft file, or the name of an example.
telemetry: null  # A CSV file with a row for each control period.

hydra:
  job:
    name: fit
  help:
    template: |
      Fit a spacecraft file to telemetry: python -m adr.fit spacecraft=FILE telemetry=FILE.csv

      It writes spacecraft.yaml, with the fitted values and the uncertainty that is left, and fit.html.

      telemetry=   a CSV with time_s, qx, qy, qz, qw, wx, wy, wz and the commands given at each sample:
                   torque_x to torque_z, or wheel_1_torque, wheel_1_speed, thruster_1 (its on-time) and so on.
                   adr evaluate timeseries=true writes such a file.
