"""The network task: several sites that interfere, with an agent at each."""
