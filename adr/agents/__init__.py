"""PPO, SAC, TD3 and TD7 as Lightning modules."""
