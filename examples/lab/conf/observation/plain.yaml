_target_: mylab.Plain
