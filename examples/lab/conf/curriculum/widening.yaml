_target_: mylab.Widening
