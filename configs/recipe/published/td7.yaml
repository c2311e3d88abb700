# @package recipes.published
steps: 250000
