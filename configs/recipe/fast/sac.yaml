# @package recipes.fast
cases:
  rendezvous:
    reward: {success: 2.0}
