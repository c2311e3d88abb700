# The thesis's reward with a base that is symmetric about 180°.
defaults: [shaped, _self_]
name: symmetric
family: symmetric
base: symmetric
