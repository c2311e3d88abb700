"""Everything that could fly: the policy interface, and the stages from measurements to commands."""
