# @package _global_
# Picks one of the other recipes from the rest of the command, and prints its choice. docs/recipes.md has the rules.
recipe: fast
