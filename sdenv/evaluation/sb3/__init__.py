"""All that evaluation knows of Stable-Baselines3's models and wrappers."""
