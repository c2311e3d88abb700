ripple: {_target_: mylab.Ripple, torque_nm: 5}
