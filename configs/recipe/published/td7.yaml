# @package tuning.published
steps: 250000
