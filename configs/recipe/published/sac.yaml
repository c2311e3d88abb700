# @package recipes.published
cases:
  halfcheetah:
    agent: {random_steps: 10000}
