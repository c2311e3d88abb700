_target_: mylab.Sliding
slope_rad_s: 0.1
