"""`suite=optimal`: what an open-loop plan with a perfect model could do from each start."""
