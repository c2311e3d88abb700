"""From an action to the hardware: the guards, allocation and momentum unloading."""
