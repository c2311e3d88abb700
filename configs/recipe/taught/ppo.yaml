# @package recipes.taught
agent: {gamma: 0.99, learning_rate: 5e-5, final_learning_rate: 5e-6, final_std: 0.02}
