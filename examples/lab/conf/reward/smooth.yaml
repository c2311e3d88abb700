defaults: [pointing, _self_]
terms:
  jerk: {_target_: mylab.Jerk, weight: 0.1}
