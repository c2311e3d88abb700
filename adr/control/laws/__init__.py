"""Classical control laws, and the features of the agents that build on them."""
