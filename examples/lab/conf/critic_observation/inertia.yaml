_target_: mylab.Truth
