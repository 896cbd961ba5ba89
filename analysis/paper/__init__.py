"""The paper's simulation, power and claims."""
