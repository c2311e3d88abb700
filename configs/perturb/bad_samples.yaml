# This share of each sensor's samples is missing, repeated or garbage. null: the task's own magnitude.
bad_samples: null
