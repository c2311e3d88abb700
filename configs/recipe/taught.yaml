# @package _global_
# A network with no law imitates teacher= first, and then trains gently. The values are in taught/.
recipe: taught
