# The star tracker repeats its attitude for this many seconds, from 20 s on. null: the task's own magnitude.
tracker_freeze: null
