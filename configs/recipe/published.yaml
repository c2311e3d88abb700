# @package _global_
# Every setting as in the task's source. The agent files hold the post-capture thesis's, and published/ the rest.
recipe: published
