heavier: {_target_: mylab.Heavier}
