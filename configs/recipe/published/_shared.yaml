# @package recipes.published
cases:
  rendezvous:
    collection: {episode_steps: 120}
    evaluation: {episodes: 50, final_episodes: 1000}
  landing:
    evaluation: {final_episodes: 1000}
  halfcheetah:
    steps: 50000
    evaluation: {every: 10000, episodes: 3, final_episodes: 10}
