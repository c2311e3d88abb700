"""A stack that is stated by its parts: its links, their equations, the loads on its grapple, and its simulation."""
