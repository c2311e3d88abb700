# @package recipes.published
cases:
  lm50:
    steps: 5000000  # 10,000 episodes
    evaluation: {every: 25000}
    agent: {batch_size: 100, final_learning_rate: 1e-6}
  halfcheetah:
    agent: {learning_rate: 1e-3, batch_size: 100, random_steps: 10000}
