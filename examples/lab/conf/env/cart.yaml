_target_: mylab.Cart
