# @package recipes.taught
agent: {exploration_noise: 0.0, temperature: 1e-4, learn_temperature: false}
