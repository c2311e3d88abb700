"""`suite=verify`: the checks, the Monte Carlo, stability margins, and the page."""
