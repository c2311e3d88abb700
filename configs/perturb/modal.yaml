# Largest relative error of each modal frequency. null: the task's own magnitude.
modal: null
