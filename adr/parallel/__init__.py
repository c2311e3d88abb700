"""Work on several cores. No result depends on how many there are."""
