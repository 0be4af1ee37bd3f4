"""The ports as a circuit: S-parameters, coupling and matching networks."""
